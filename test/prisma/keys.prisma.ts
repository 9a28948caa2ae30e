import { AsyncLocalStorage } from "node:async_hooks";
import { MemoryStore } from "cairn-cache";
import { RedisCoordinator } from "cairn-cache/fleet";
import { Redis } from "ioredis";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { startRedis } from "../support/redis.ts";
import { Prisma } from "./generated/node/client.ts";
import * as strict from "./generated/strict/client.ts";
import { cacheStrategy, stage, statusOf } from "./stage.ts";

const { Decimal, DbNull, JsonNull, AnyNull } = Prisma;

/** Runs every query twice, and expects of each the database's result to the order of its members, and its own entry. */
async function expectEachItsOwn({ prisma, direct }, model, queries) {
  const textOf = (rows) =>
    JSON.stringify(rows, (_, value) => (typeof value === "bigint" ? `${value}n` : value));
  for (const status of ["miss", "ttl"]) {
    for (const args of queries) {
      const { data, info } = await prisma[model].findMany({ ...args, cacheStrategy }).withAccelerateInfo();
      expect([textOf(data), info.cacheStatus]).toEqual([textOf(await direct[model].findMany(args)), status]);
    }
  }
}

describe("the key", () => {
  it("tells apart the values that JSON would spell alike", async () => {
    const staged = await stage();
    await staged.direct.sample.createMany({
      data: [
        {
          id: 1,
          price: "1.5",
          big: 2n ** 53n,
          at: new Date(1),
          bytes: Uint8Array.of(1),
          json: DbNull,
          text: "null",
        },
        {
          id: 2,
          price: "2.5",
          big: 2n ** 53n + 1n,
          at: new Date(2),
          bytes: Uint8Array.of(2),
          json: JsonNull,
        },
        { id: 3, json: {}, text: 'a","text":"b' },
        { id: 4, json: { a: 1, b: 2 } },
        { id: 5, json: { b: 2, a: 1 } },
      ],
    });
    const pool = Uint8Array.of(1, 2);
    const conditions = [
      ...["1.5", "2.5"].map((price) => ({ price: new Decimal(price) })),
      ...[2n ** 53n, 2n ** 53n + 1n].map((big) => ({ big })),
      ...[1, 2].map((time) => ({ at: new Date(time) })),
      ...[0, 1].map((at) => ({ bytes: pool.subarray(at, at + 1) })),
      ...[DbNull, JsonNull, AnyNull, {}, { a: 1, b: 2 }, { b: 2, a: 1 }].map((equals) => ({
        json: { equals },
      })),
      ...[null, "null", undefined, "undefined", 'a","text":"b', "\ud800", "\ud801"].map((text) => ({ text })),
    ];
    await expectEachItsOwn(
      staged,
      "sample",
      conditions.map((where) => ({ where })),
    );
  });

  it("keeps the order of orderBy and select, and tells field references apart", async () => {
    const staged = await stage();
    const { fields } = staged.prisma.post;
    await expectEachItsOwn(staged, "post", [
      { orderBy: [{ authorId: "desc" }, { views: "desc" }] },
      { orderBy: [{ views: "desc" }, { authorId: "desc" }] },
      { select: { id: true, title: true } },
      { select: { title: true, id: true } },
      { omit: { title: true } },
      { where: { views: { gt: fields.likes } } },
      { where: { views: { gt: fields.authorId } } },
    ]);
  });

  it("covers the whole of a long query", async () => {
    const ids = Array.from({ length: 800 }, (_, at) => at + 1_000_000);
    const queries = [1, 2].map((id) => ({
      where: { id: { in: [...ids, id] }, title: { not: "x".repeat(70_000) } },
    }));
    await expectEachItsOwn(await stage(), "post", queries);
  });

  it("ignores the order of arguments, conditions and tags, and which object holds a value", async () => {
    const { prisma } = await stage();
    const first = prisma.sample.findMany({
      where: { price: new Decimal("1.50"), OR: [{ id: 1, at: new Date(5) }], bytes: Buffer.from([7]) },
      take: 2,
      cacheStrategy: { ttl: 60, tags: ["a", "b"] },
    });
    const second = prisma.sample.findMany({
      cacheStrategy: { tags: ["b", "a"], ttl: 60 },
      take: 2,
      where: { bytes: Uint8Array.of(7), OR: [{ at: new Date(5), id: 1 }], price: new Decimal(1.5) },
    });
    expect([await statusOf(first), await statusOf(second)]).toEqual(["miss", "ttl"]);
  });

  it("covers the model, the operation and the strategy", async () => {
    const { prisma } = await stage();
    const queries = [
      prisma.user.findMany({ cacheStrategy }),
      prisma.post.findMany({ cacheStrategy }),
      prisma.user.findFirst({ cacheStrategy }),
      prisma.user.findMany({ cacheStrategy: { ttl: 1, swr: 3599 } }),
      prisma.user.findMany({ cacheStrategy: { ...cacheStrategy, swr: 1 } }),
      prisma.user.findMany({ cacheStrategy: { ...cacheStrategy, tags: ["users"] } }),
    ];
    for (const query of queries) expect(await statusOf(query)).toBe("miss");
  });

  it("tells the fluent API from the select that it sends", async () => {
    const { prisma, direct, adapter } = await stage();
    const where = { id: 1 };
    const readAll = async (client, more) => [
      await client.post.findUnique({ where, ...more }).author(),
      await client.post.findUnique({ where, select: { author: true }, ...more }),
      await client.post
        .findUnique({ where, ...more })
        .author()
        .posts({ take: 1 }),
    ];
    const expected = await readAll(direct);
    expect(await readAll(prisma, { cacheStrategy })).toStrictEqual(expected);
    adapter.queries = 0;
    expect(await readAll(prisma, { cacheStrategy })).toStrictEqual(expected);
    expect(adapter.queries).toBe(0);
  });

  it("tells Prisma.skip from an empty object, and from an undefined that Prisma refuses", async () => {
    const { connect, cache, direct } = await stage();
    await direct.sample.createMany({
      data: [
        { id: 1, json: {} },
        { id: 2, json: { a: {} } },
        { id: 3, json: [] },
      ],
    });
    const prisma = connect({}, strict.PrismaClient).client.$extends(cache());
    const find = (a) => prisma.sample.findFirst({ where: { json: { equals: { a } } }, cacheStrategy });
    expect([(await find(strict.Prisma.skip)).id, (await find({})).id]).toEqual([1, 2]);
    expect(await statusOf(find(strict.Prisma.skip))).toBe("ttl");
    await expect(find(undefined)).rejects.toThrow("explicitly `undefined` values are not allowed");
    expect(await statusOf(prisma.user.count({ cacheStrategy: strict.Prisma.skip }))).toBe("none");
  });
});

describe("clients on the same stores", () => {
  const rename = ({ direct }, name) => direct.user.update({ where: { id: 1 }, data: { name } });
  const nameIn = async ({ prisma }) =>
    (await prisma.user.findUnique({ where: { id: 1 }, cacheStrategy })).name;

  it("share entries if they have the same name", async () => {
    const { prisma, connect, cache } = await stage({ name: "shop", stores: [new MemoryStore()] });
    await prisma.user.count({ cacheStrategy });
    expect(await statusOf(connect().client.$extends(cache()).user.count({ cacheStrategy }))).toBe("ttl");
  });

  it("share neither entries nor invalidateAll under different names", async () => {
    const stores = [new MemoryStore(), new MapStore()];
    const [first, second] = [await stage({ name: "a", stores }), await stage({ name: "a:b", stores })];
    await rename(second, "Other");
    expect([await nameIn(first), await nameIn(second)]).toEqual(["Ada", "Other"]);
    await first.prisma.$accelerate.invalidateAll();
    await rename(second, "Unseen");
    expect(await nameIn(second)).toBe("Other");
  });

  it("share nothing without a name, even through one extension object, and are told so once", async () => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const [first, second] = [await stage(), await stage()];
    expect(warn).not.toHaveBeenCalled();

    await rename(second, "Other");
    const extension = first.cache({ stores: [new MemoryStore()] });
    const clients = [first, second, first].map(({ base }) => ({ prisma: base.$extends(extension) }));
    expect([await nameIn(clients[0]), await nameIn(clients[1])]).toEqual(["Ada", "Other"]);
    expect(warn.mock.calls).toEqual([[expect.stringContaining("name the database")]]);
  });

  it("share no entries without a name on one coordinator, and still hear each other's invalidations", async () => {
    const server = await startRedis();
    const redis = new Redis(server.url);
    onTestFinished(async () => {
      redis.disconnect();
      await server.stop();
    });
    const options = {
      stores: [new MemoryStore()],
      coordinator: new RedisCoordinator({ redis }),
      storeTimeout: "1m",
    };
    const [first, second] = [await stage(options), await stage(options)];
    await rename(second, "Other");
    expect([await nameIn(first), await nameIn(second)]).toEqual(["Ada", "Other"]);
    await rename(second, "Renamed");
    expect(await nameIn(second)).toBe("Other");
    await first.prisma.$accelerate.invalidateAll();
    expect(await nameIn(second)).toBe("Renamed");
  });

  it("share no rows whose columns their omit option changes", async () => {
    const { prisma, connect, cache } = await stage({ name: "shop", stores: [new MemoryStore()] });
    const discreet = connect({ omit: { user: { tenant: true } } }).client.$extends(cache());
    const args = { include: { author: true }, cacheStrategy };
    expect((await prisma.post.findFirst(args)).author).toEqual({ id: 1, name: "Ada", tenant: "acme" });
    expect((await discreet.post.findFirst(args)).author).toEqual({ id: 1, name: "Ada" });
  });

  it("share no entries across a change of the schema, and still hear each other's invalidations", async () => {
    const { prisma, connect, cache } = await stage({ name: "shop", stores: [new MemoryStore()] });
    const configOverride = (config) => ({
      ...config,
      runtimeDataModel: structuredClone(config.runtimeDataModel),
      inlineSchema: `${config.inlineSchema}\n// The next deployment`,
    });
    const next = connect({ __internal: { configOverride } }).client.$extends(cache());
    const count = (client) => statusOf(client.post.count({ cacheStrategy: { ttl: 3600, tags: ["posts"] } }));
    expect([await count(prisma), await count(next)]).toEqual(["miss", "miss"]);
    await next.$accelerate.invalidate({ tags: ["posts"] });
    expect(await count(prisma)).toBe("miss");
  });
});

describe.each([
  ["before the cache", (base, cache, extension) => base.$extends(extension).$extends(cache)],
  ["after the cache", (base, cache, extension) => base.$extends(cache).$extends(extension)],
  [
    "after the cache, as a function",
    (base, cache, extension) => base.$extends(cache).$extends(Prisma.defineExtension(extension)).$extends({}),
  ],
])("an extension that is added %s", (_, extend) => {
  it("has its tenant's filter in the key, and runs on every call", async () => {
    const { base, cache, adapter } = await stage();
    const tenant = new AsyncLocalStorage();
    const hook = vi.fn(({ args, query }) =>
      query({ ...args, where: { ...args.where, tenant: tenant.getStore() } }),
    );
    const prisma = extend(base, cache(), { query: { user: { $allOperations: hook } } });
    const namesFor = (name) =>
      tenant.run(name, async () => (await prisma.user.findMany({ cacheStrategy })).map((user) => user.name));

    const tenants = ["acme", "umbrella", "acme", "umbrella"];
    expect(await Promise.all(tenants.map(namesFor))).toEqual([["Ada"], ["Emmy"], ["Ada"], ["Emmy"]]);
    expect(await namesFor("umbrella")).toEqual(["Emmy"]);
    expect([hook.mock.calls.length, adapter.queries]).toEqual([5, 2]);
  });

  it("goes past the cache if it wraps each query in a transaction, as row-level security does", async () => {
    const { base, cache } = await stage();
    async function $allOperations({ args, query }) {
      return (await base.$transaction([base.$queryRaw`SELECT 1`, query(args)]))[1];
    }
    const prisma = extend(base, cache(), { query: { $allModels: { $allOperations } } });
    for (const _ of [1, 2]) {
      const counted = await prisma.user.count({ cacheStrategy }).withAccelerateInfo();
      expect(counted).toMatchObject({ data: 2, info: { cacheStatus: "none" } });
    }
  });

  it("computes its fields on every hit, from the columns that it needs", async () => {
    const { base, cache } = await stage({ name: "shop", stores: [new MemoryStore()] });
    const withLabel = (column) =>
      extend(base, cache(), {
        result: { user: { label: { needs: { [column]: true }, compute: (user) => () => user[column] } } },
      });
    const args = { select: { author: { select: { label: true } } }, cacheStrategy };
    const seen = [];
    for (const column of ["name", "name", "tenant"]) {
      const { data, info } = await withLabel(column).post.findFirst(args).withAccelerateInfo();
      seen.push(`${info.cacheStatus} ${Object.keys(data.author)} ${data.author.label()}`);
    }
    expect(seen).toEqual(["miss label Ada", "ttl label Ada", "miss label acme"]);
  });

  it("can use the cache from its own methods, and has its writes seen", async () => {
    const { base, cache, adapter } = await stage({ invalidateOnWrite: true });
    const label = {
      total() {
        return Prisma.getExtensionContext(this).count({ cacheStrategy });
      },
      drop(id) {
        return Prisma.getExtensionContext(this).delete({ where: { id } });
      },
    };
    const prisma = extend(base, cache(), { model: { label } });
    expect([await prisma.label.total(), await prisma.label.total(), adapter.queries]).toEqual([2, 2, 1]);
    await prisma.$transaction((tx) => tx.label.drop(2));
    expect(await prisma.label.total()).toBe(1);
  });
});
