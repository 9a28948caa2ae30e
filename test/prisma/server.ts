// One process of an application. It runs the calls that its parent sends, and answers with their results.
import { Redis } from "ioredis";
import { withCache } from "../../src/adapters/prisma/index.ts";
import { RedisCoordinator } from "../../src/fleet/index.ts";
import { MemoryStore, RedisStore } from "../../stores/index.ts";
import { WatchedAdapter } from "./database.ts";
import { PrismaClient } from "./generated/node/client.ts";

const [url, redisUrl] = process.argv.slice(2);
const redis = new Redis(redisUrl);
const adapter = new WatchedAdapter({ url });
const prisma = new PrismaClient({ adapter }).$extends(
  withCache({
    name: "shop",
    stores: [new MemoryStore(), new RedisStore({ redis })],
    // No lag, so that the test need not wait, and limits that a slow machine does not reach.
    coordinator: new RedisCoordinator({ redis, maxLag: 0, lease: "1m" }),
    storeTimeout: "1m",
    invalidateOnWrite: true,
  }),
);

process.on("message", async ({ target, method, args, times }) => {
  adapter.queries = 0;
  const results = await Promise.all(Array.from({ length: times }, () => prisma[target][method](args)));
  process.send({ results, queries: adapter.queries });
});
process.once("disconnect", () => process.exit());
await prisma.$connect();
process.send("ready");
