// A Worker that builds its Prisma client on every request, as D1 requires. Only the memory store outlives one.
import { AsyncLocalStorage } from "node:async_hooks";
import { PrismaD1 } from "@prisma/adapter-d1";
import { createCache, MemoryStore, Namespace, unwrap, withDependencies } from "cairn-cache";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { withCache } from "cairn-cache/prisma";
import { D1Store } from "cairn-cache/stores";
import { Prisma, PrismaClient } from "./generated/worker/client.ts";
import { STATEMENTS } from "./tables.ts";

export { CacheCoordinator } from "cairn-cache/fleet/durable-object";

const memory = new MemoryStore();
const { page } = withDependencies(
  createCache({ page: new Namespace({ fresh: "1h" }) }),
  new AsyncLocalStorage(),
);
const cacheStrategy = { ttl: 3600 };
let loads = 0;

const ROUTES = {
  async "/set-up"(prisma) {
    for (const statement of STATEMENTS) await prisma.$executeRawUnsafe(statement);
    await prisma.sample.create({
      data: { id: 1, price: "1.25", big: 5n, at: new Date(7), bytes: Uint8Array.of(9) },
    });
  },
  async "/sample"(prisma) {
    const { data, info } = await prisma.sample.findFirst({ cacheStrategy }).withAccelerateInfo();
    const { price, big, at, bytes } = data;
    const types = [
      price instanceof Prisma.Decimal,
      typeof big === "bigint",
      at instanceof Date,
      bytes instanceof Uint8Array,
    ];
    return {
      status: info.cacheStatus,
      values: `${price} ${big} ${+at} ${bytes}`,
      hasItsTypes: types.every(Boolean),
    };
  },
  "/labels": (prisma) => prisma.label.count({ cacheStrategy }),
  "/add-label": (prisma) => prisma.label.create({ data: { id: 3, name: "X" } }),
  // D1 has no transactions, so the first write stays although the read fails.
  "/half-a-batch": (prisma) =>
    prisma
      .$transaction([prisma.label.deleteMany(), prisma.user.findUniqueOrThrow({ where: { id: 99 } })])
      .catch(({ code }) => code),
  async "/page"(prisma) {
    const loader = async () => (await prisma.user.findUnique({ where: { id: 1 }, cacheStrategy })).name;
    const { status, value } = unwrap(await page.lookup("home", loader));
    return `${status} ${value}`;
  },
  "/rename": (prisma) => prisma.user.updateMany({ data: { name: "X" } }),
  "/loads": () => loads,
};

export default {
  async fetch(request, env, ctx) {
    const prisma = new PrismaClient({ adapter: new PrismaD1(env.DB) }).$extends(
      withCache({
        name: "shop",
        stores: [memory, new D1Store({ db: env.CACHE })],
        coordinator: new DurableObjectCoordinator({ binding: env.COORDINATOR, maxLag: 0 }),
        invalidateOnWrite: true,
        onEvent({ type }) {
          if (type === "load") loads++;
        },
        ctx,
      }),
    );
    return Response.json((await ROUTES[new URL(request.url).pathname](prisma)) ?? null);
  },
};
