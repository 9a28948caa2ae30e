import assert from "node:assert/strict";
import { withCache } from "../../dist/src/adapters/prisma/index.js";
import { STATEMENTS } from "../../test/prisma/tables.ts";
import { serve } from "../child.ts";

/** Times one Prisma query again and again. Each answer is the nanoseconds a query of one round. */
export interface Queries {
  query: "row" | "list";
  /** A client without the cache, or one with it whose query has no `cacheStrategy`, or has one. */
  client: "plain" | "untouched" | "hit";
}

const ROUND_MS = 20;
const WARM_UP_QUERIES = 500;
const POSTS = 50;

// These files need a generated client, so they are loaded in a way that the compiler does not follow.
const fromTests = (file: string) => import(new URL(`../../test/prisma/${file}`, import.meta.url).href);

await serve(async ({ query, client }: Queries) => {
  const { WatchedAdapter } = await fromTests("database.ts");
  const { PrismaClient } = await fromTests("generated/node/client.ts");
  const adapter = new WatchedAdapter({ url: ":memory:" });
  // In production Prisma takes no stack trace for each query.
  const plain = new PrismaClient({ adapter, errorFormat: "minimal" });
  for (const statement of STATEMENTS) await plain.$executeRawUnsafe(statement);
  for (let id = (await plain.post.count()) + 1; id <= POSTS; id++) {
    await plain.$executeRaw`INSERT INTO Post VALUES (${id}, 'A title', 0, 0, 1)`;
    await plain.$executeRaw`INSERT INTO _LabelToPost VALUES (1, ${id})`;
  }

  const ask = (prisma: typeof plain, more?: object) =>
    query === "row"
      ? prisma.post.findUnique({ where: { id: 1 }, ...more })
      : prisma.post.findMany({ include: { author: true, labels: true }, ...more });
  const measured = client === "plain" ? plain : plain.$extends(withCache());
  const strategy = client === "hit" ? { cacheStrategy: { ttl: 3600 } } : undefined;
  assert.deepEqual(await ask(measured, strategy), await ask(plain));
  for (let count = 0; count < WARM_UP_QUERIES; count++) await ask(measured, strategy);

  return async () => {
    adapter.queries = 0;
    const start = performance.now();
    let count = 0;
    for (; performance.now() - start < ROUND_MS; count++) await ask(measured, strategy);
    const elapsed = performance.now() - start;
    assert.equal(adapter.queries === 0, client === "hit");
    return (elapsed * 1e6) / count;
  };
});
