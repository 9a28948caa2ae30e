import { AsyncLocalStorage } from "node:async_hooks";
import { createCache, MemoryStore, Namespace, unwrap, withDependencies } from "cairn-cache";
import { expect, it, vi } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { cacheStrategy, stage } from "./stage.ts";

const createPages = () =>
  withDependencies(createCache({ page: new Namespace({ fresh: "1h" }) }), new AsyncLocalStorage()).page;

const findUser = (prisma, id) =>
  prisma.user.findUnique({ where: { id }, cacheStrategy: { ...cacheStrategy, tags: [`user_${id}`] } });

it.each([
  ["awaits the query", async (prisma) => await findUser(prisma, 1)],
  ["returns the query from an async function", async (prisma) => findUser(prisma, 1)],
  ["returns the query before it has started", (prisma) => findUser(prisma, 1)],
  ["returns a query of the fluent API", (prisma) => findUser(prisma, 1).profile()],
  ["returns withAccelerateInfo", (prisma) => findUser(prisma, 1).withAccelerateInfo()],
  ["awaits it among others", (prisma) => Promise.all([findUser(prisma, 2), findUser(prisma, 1)])],
])("drops an entry with the query that it was built from, if its loader %s", async (_, read) => {
  const { prisma } = await stage({ invalidateOnWrite: true });
  const pages = createPages();
  const loader = vi.fn(() => read(prisma));
  async function loadsAfter(change) {
    await change;
    unwrap(await pages.swr("home", loader));
    return loader.mock.calls.length;
  }
  expect(await loadsAfter()).toBe(1);
  expect(await loadsAfter(prisma.label.deleteMany())).toBe(1);
  expect(await loadsAfter(prisma.$accelerate.invalidate({ tags: ["user_1"] }))).toBe(2);
  expect(await loadsAfter(prisma.user.updateMany({ data: { name: "X" } }))).toBe(3);
  expect(await loadsAfter(prisma.$accelerate.invalidateAll())).toBe(4);
});

it.each(["misses that Prisma merges into one statement", "hits"])(
  "gives concurrent loaders each their own dependencies on %s",
  async (kind) => {
    const { prisma, adapter } = await stage();
    const pages = createPages();
    if (kind === "hits") await Promise.all([findUser(prisma, 1), findUser(prisma, 2)]);
    const loader = async (key) => (await findUser(prisma, Number(key[0]))).name;
    const statuses = () =>
      Promise.all(["1", "2", "2 again"].map(async (key) => unwrap(await pages.lookup(key, loader)).status));
    await statuses();
    expect(adapter.queries).toBe(1);
    await prisma.$accelerate.invalidate({ tags: ["user_2"] });
    expect(await statuses()).toEqual(["fresh", "miss", "miss"]);
  },
);

it.each([
  ["with names", [{ name: "first" }, { name: "second" }]],
  ["without", [{}, {}]],
])("keeps apart the dependencies on two databases %s", async (_, options) => {
  const clients = [(await stage(options[0])).prisma, (await stage(options[1])).prisma];
  const pages = createPages();
  const statusOf = async (at) =>
    unwrap(await pages.lookup(`${at}`, async () => await findUser(clients[at], 1))).status;
  await statusOf(0);
  await statusOf(1);
  await clients[1].$accelerate.invalidate({ tags: ["user_1"] });
  expect([await statusOf(0), await statusOf(1)]).toEqual(["fresh", "miss"]);
});

it("follows a query from one request's client to the next", async () => {
  const { connect, cache } = await stage({
    name: "shop",
    stores: [new MemoryStore()],
    invalidateOnWrite: true,
  });
  const newClient = () => connect().client.$extends(cache());
  const pages = createPages();
  const read = async (prisma) =>
    unwrap(await pages.lookup("home", async () => (await findUser(prisma, 1)).name));
  await read(newClient());
  expect(await read(newClient())).toMatchObject({ status: "fresh", value: "Ada" });
  await newClient().user.updateMany({ data: { name: "X" } });
  expect(await read(newClient())).toMatchObject({ status: "miss", value: "X" });
});

it("stores nothing that was built from a query whose invalidation it could not hear", async () => {
  const { prisma } = await stage({ name: "shop", stores: [new MapStore()] });
  const pages = createPages();
  expect(unwrap(await pages.swr("home", async () => (await findUser(prisma, 1)).name))).toBe("Ada");
  expect(unwrap(await pages.has("home"))).toBe(false);
});
