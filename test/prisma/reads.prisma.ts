import { CacheError } from "cairn-cache";
import { withCache } from "cairn-cache/prisma";
import { describe, expect, it } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { Prisma } from "./generated/node/client.ts";
import { cacheStrategy, holdNextAnswer, stage, statusOf, stopClock } from "./stage.ts";

const READS = {
  findUnique: { where: { id: 1 }, include: { author: true } },
  findUniqueOrThrow: { where: { id: 2 }, omit: { title: true } },
  findFirst: { where: { id: 99 } },
  findFirstOrThrow: { orderBy: { views: "desc" } },
  findMany: { select: { title: true, _count: true } },
  count: { select: { _all: true, title: true } },
  aggregate: { _count: true, _avg: { views: true } },
  groupBy: { by: ["authorId"], _count: true, _sum: { likes: true } },
};

describe("cacheStrategy", () => {
  it.each(Object.entries(READS))(
    "has %s answered as by the database, and then without it",
    async (name, args) => {
      const { prisma, direct, adapter } = await stage();
      const expected = await direct.post[name](args);
      expect(await prisma.post[name]({ ...args, cacheStrategy })).toStrictEqual(expected);
      adapter.queries = 0;
      expect(await prisma.post[name]({ ...args, cacheStrategy })).toStrictEqual(expected);
      expect(adapter.queries).toBe(0);
    },
  );

  it("serves for ttl seconds, then for swr more while it refreshes, and then waits for the database", async () => {
    const { prisma, direct, ctx } = await stage();
    const wait = stopClock();
    async function read() {
      const query = prisma.user.findUnique({ where: { id: 1 }, cacheStrategy: { ttl: 10, swr: 20 } });
      const { data, info } = await query.withAccelerateInfo();
      await ctx.drain();
      return `${info.cacheStatus} ${data.name} ${(Date.now() - info.lastModified) / 1000}`;
    }
    const rename = (name) => direct.user.update({ where: { id: 1 }, data: { name } });

    expect(await read()).toBe("miss Ada 0");
    await rename("Second");
    wait(9);
    expect(await read()).toBe("ttl Ada 9");
    wait(20);
    expect(await read()).toBe("swr Ada 29");
    await rename("Third");
    expect(await read()).toBe("ttl Second 0");
    wait(30);
    expect(await read()).toBe("miss Third 0");
  });

  it("with only swr, refreshes on every hit", async () => {
    const { prisma, adapter, ctx } = await stage();
    for (const status of ["miss", "swr", "swr"]) {
      expect(await statusOf(prisma.user.count({ cacheStrategy: { swr: 3600 } }))).toBe(status);
      await ctx.drain();
    }
    expect(adapter.queries).toBe(3);
  });

  it.each([undefined, null, false, {}, { ttl: 0 }, { tags: ["users"] }])(
    "caches nothing with %j",
    async (given) => {
      const { prisma, adapter } = await stage();
      expect(await prisma.user.count({ cacheStrategy: given })).toBe(2);
      expect(await statusOf(prisma.user.count({ cacheStrategy: given }))).toBe("none");
      expect(adapter.queries).toBe(2);
    },
  );

  it.each([
    [60, "cacheStrategy must be an object"],
    [{ ttl: "60" }, "cacheStrategy.ttl must be a number of seconds"],
    [{ ttl: Number.NaN }, "cacheStrategy.ttl must be a number of seconds"],
    [{ ttl: 60, swr: -1 }, "cacheStrategy.swr must be a number of seconds"],
    [{ ttl: 60, tags: "users" }, "cacheStrategy.tags must be an array of strings"],
    [{ ttl: 60, tags: [1] }, "cacheStrategy.tags must be an array of strings"],
  ])("refuses %j", async (given, message) => {
    const { prisma } = await stage();
    await expect(prisma.user.count({ cacheStrategy: given })).rejects.toThrow(message);
  });

  it("is ignored on a write", async () => {
    const { prisma } = await stage();
    const like = () =>
      prisma.post.update({ where: { id: 1 }, data: { likes: { increment: 1 } }, cacheStrategy });
    expect([(await like()).likes, (await like()).likes]).toEqual([6, 7]);
  });

  it("leaves the caller's arguments as they were", async () => {
    const { prisma } = await stage();
    const args = Object.freeze({
      take: 1,
      cacheStrategy: Object.freeze({ ttl: 60, tags: Object.freeze(["b", "a"]) }),
    });
    expect(await statusOf(prisma.user.findMany(args))).toBe("miss");
    expect(await statusOf(prisma.user.findMany(args))).toBe("ttl");
  });

  it.each([
    ["a short key", { take: 5 }],
    ["a key that is hashed", { where: { id: { in: Array.from({ length: 500 }, (_, at) => at) } } }],
  ])("sends 100 concurrent equal queries with %s to the database once", async (_, args) => {
    const { prisma, direct, adapter } = await stage();
    const results = await Promise.all(
      Array.from({ length: 100 }, () => prisma.post.findMany({ ...args, cacheStrategy })),
    );
    expect(adapter.queries).toBe(1);
    expect(results).toEqual(Array(100).fill(await direct.post.findMany(args)));
    expect(new Set(results).size).toBe(100);
  });

  it("lets Prisma merge the misses of findUnique into one statement", async () => {
    const { prisma, adapter } = await stage();
    const posts = await Promise.all(
      [1, 2, 3].map((id) => prisma.post.findUnique({ where: { id }, cacheStrategy })),
    );
    expect(posts.map(({ id }) => id)).toEqual([1, 2, 3]);
    expect(adapter.queries).toBe(1);
  });
});

describe("a query", () => {
  it("without a strategy neither reads nor fills the cache", async () => {
    const events = [];
    const { prisma, adapter } = await stage({ onEvent: (event) => events.push(event) });
    expect([await prisma.user.count(), await statusOf(prisma.user.count())]).toEqual([2, "none"]);
    expect({ events, queries: adapter.queries }).toEqual({ events: [], queries: 2 });
  });

  it("keeps the toJSON of the user's classes, which Prisma's copy for extensions loses", async () => {
    const { prisma } = await stage();
    class Money {
      cents = 250;
      toJSON() {
        return `${this.cents / 100} EUR`;
      }
    }
    expect((await prisma.sample.create({ data: { id: 1, json: { total: new Money() } } })).json).toEqual({
      total: "2.5 EUR",
    });
    const query = prisma.sample.count({ where: { json: { equals: { total: new Money() } } }, cacheStrategy });
    expect(await query.withAccelerateInfo()).toMatchObject({ data: 1, info: { cacheStatus: "none" } });
  });

  it("does nothing until it is awaited, and runs once however often it is", async () => {
    const { prisma, adapter } = await stage();
    prisma.user.count({ cacheStrategy });
    prisma.label.count({ cacheStrategy }).withAccelerateInfo();
    const query = prisma.post.count().withAccelerateInfo();
    const results = [await query, await query.catch(() => {}), await query.finally(() => {})];
    expect(results.map(({ data }) => data)).toEqual([3, 3, 3]);
    expect(adapter.queries).toBe(1);
  });

  it("has a signature that only equal queries share", async () => {
    const { prisma } = await stage();
    const signatureOf = async (take) =>
      (await prisma.user.findMany({ take, cacheStrategy }).withAccelerateInfo()).info.signature;
    const first = await signatureOf(1);
    expect([await signatureOf(1), await signatureOf(2)].map((each) => each === first)).toEqual([true, false]);
  });

  it("says how to call a method that was taken from its model", async () => {
    const { findMany } = (await stage()).prisma.user;
    expect(() => findMany()).toThrow("findMany must be called on its model");
  });
});

describe("a transaction", () => {
  it("reads its own writes, and leaves none of them in the cache when it rolls back", async () => {
    const { prisma } = await stage();
    expect(await prisma.user.count({ cacheStrategy })).toBe(2);
    const attempt = prisma.$transaction(async (tx) => {
      await tx.user.create({ data: { id: 3, name: "Lise" } });
      const counted = await tx.user.count({ cacheStrategy }).withAccelerateInfo();
      expect(counted).toMatchObject({ data: 3, info: { cacheStatus: "none" } });
      expect(await tx.user.findUnique({ where: { id: 3 }, cacheStrategy })).toMatchObject({ name: "Lise" });
      throw new Error("rolled back");
    });
    await expect(attempt).rejects.toThrow(/^rolled back$/);
    expect(await prisma.user.findUnique({ where: { id: 3 }, cacheStrategy })).toBe(null);
  });

  it("in an array goes past the cache, in order, also with withAccelerateInfo and the fluent API", async () => {
    const { prisma } = await stage();
    await prisma.post.count({ cacheStrategy });
    const [before, , after, posts] = await prisma.$transaction([
      prisma.post.count({ cacheStrategy }),
      prisma.post.create({ data: { id: 4, title: "Fields", authorId: 2 } }),
      prisma.post.count({ cacheStrategy }).withAccelerateInfo(),
      prisma.user.findUnique({ where: { id: 2 }, cacheStrategy }).posts(),
    ]);
    expect([before, after.data, after.info.cacheStatus, posts.length]).toEqual([3, 4, "none", 2]);
  });

  it("in an array is rolled back as a whole", async () => {
    const { prisma, direct } = await stage();
    const attempt = prisma.$transaction([
      prisma.label.deleteMany(),
      prisma.user.findUniqueOrThrow({ where: { id: 99 }, cacheStrategy }).withAccelerateInfo(),
    ]);
    await expect(attempt).rejects.toMatchObject({ code: "P2025" });
    expect(await direct.label.count()).toBe(2);
  });
});

describe("an error", () => {
  it.each([
    ["findUniqueOrThrow", { where: { id: 99 } }, Prisma.PrismaClientKnownRequestError],
    ["findMany", { where: { nickname: "x" } }, Prisma.PrismaClientValidationError],
    ["findMany", { where: { id: { in: [undefined] } } }, Prisma.PrismaClientValidationError],
    ["findMany", { where: { name: Symbol("x") } }, Prisma.PrismaClientValidationError],
  ])("of %s with %o is Prisma's own", async (name, args, type) => {
    const { connect, cache, errors } = await stage();
    const { client } = connect({ errorFormat: "minimal" });
    const expected = await client.user[name](args).catch((thrown) => thrown);
    const query = client.$extends(cache()).user[name]({ ...args, cacheStrategy });
    const error = await query.catch((thrown) => thrown);
    expect(error).toBeInstanceOf(type);
    expect({ ...error, message: error.message }).toEqual({ ...expected, message: expected.message });
    expect(errors).toEqual([]);
  });

  it("points at the caller's line, and not at the adapter", async () => {
    const { prisma } = await stage();
    await expect(prisma.user.findFirstOrThrow({ skip: 9, cacheStrategy })).rejects.toThrow(
      /reads\.prisma\.ts:\d+/,
    );
  });

  it("is not stored", async () => {
    const { prisma, direct } = await stage();
    const find = () => prisma.user.findUniqueOrThrow({ where: { id: 3 }, cacheStrategy });
    await expect(find()).rejects.toMatchObject({ code: "P2025" });
    await direct.user.create({ data: { id: 3, name: "Lise" } });
    expect(await find()).toMatchObject({ name: "Lise" });
  });

  it("that says in a refresh that the row is gone ends the stale entry", async () => {
    const { prisma, direct, ctx, errors } = await stage();
    const find = () => prisma.user.findUniqueOrThrow({ where: { id: 2 }, cacheStrategy: { swr: 3600 } });
    await find();
    await direct.user.delete({ where: { id: 2 } });
    expect(await find()).toMatchObject({ name: "Emmy" });
    await ctx.drain();
    await expect(find()).rejects.toMatchObject({ code: "P2025" });
    expect(errors).toEqual([]);
  });

  it("of any other kind in a refresh goes to onError, and the stale entry stays", async () => {
    const { prisma, direct, ctx, errors } = await stage();
    const count = () => prisma.avatar.count({ cacheStrategy: { swr: 3600 } });
    await count();
    await direct.$executeRaw`DROP TABLE Avatar`;
    await count();
    await ctx.drain();
    expect(await count()).toBe(1);
    expect(errors).toMatchObject([{ code: "load_failed", cause: { name: "PrismaClientKnownRequestError" } }]);
  });

  it("is a CacheError for a query that outlasts loadTimeout", async () => {
    const { prisma, adapter } = await stage({ loadTimeout: 1 });
    const { release } = holdNextAnswer(adapter);
    const error = await prisma.user.count({ cacheStrategy }).catch((thrown) => thrown);
    release();
    expect([error instanceof CacheError, error.code]).toEqual([true, "load_timeout"]);
  });

  it("of a store does not reach the caller", async () => {
    const down = Object.assign(new Map(), { get: () => JSON.parse("down") });
    const { prisma, errors } = await stage({ name: "shop", stores: [new MapStore(down)] });
    expect(await prisma.user.count({ cacheStrategy })).toBe(2);
    expect(errors).toMatchObject([{ code: "store_failed" }]);
  });
});

describe("withCache", () => {
  it.each([
    [null, "the options must be an object"],
    [{ invalidateOnWrites: true }, "the option invalidateOnWrites must be one of name, invalidateOnWrite"],
    [{ invalidateOnWrite: "false" }, "invalidateOnWrite must be true or false"],
    [{ name: undefined }, "name must be text"],
    [{ name: "" }, "name must be text"],
    [{ stores: {} }, "stores must be an array"],
    [
      { name: "shop", stores: [new MapStore()], invalidateOnWrite: true },
      "Add to the namespace: coordinator",
    ],
  ])("refuses %j", async (options, message) => {
    const { base } = await stage();
    expect(() => base.$extends(withCache(options))).toThrow(message);
  });

  it("refuses a client that has a cache, and what is no client", async () => {
    const { prisma } = await stage();
    expect(() => prisma.$extends(withCache())).toThrow("without withAccelerate or another withCache");
    expect(() => withCache()({ $extends() {} })).toThrow("a client of Prisma 7");
  });
});
