import { MemoryStore } from "cairn-cache";
import { RedisCoordinator } from "cairn-cache/fleet";
import { Redis } from "ioredis";
import { describe, expect, it, onTestFinished } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { startRedis } from "../support/redis.ts";
import { cacheStrategy, holdNextAnswer, stage, statusOf } from "./stage.ts";

const tagged = (...tags) => ({ cacheStrategy: { ...cacheStrategy, tags } });
const manyTags = (count) => Array.from({ length: count }, (_, at) => `tag_${at}`);

describe("$accelerate", () => {
  it("invalidates the queries that have any of the tags, and no others", async () => {
    const { prisma } = await stage();
    const statuses = () =>
      Promise.all([["a"], ["b", "c"], ["d"], []].map((tags) => statusOf(prisma.user.count(tagged(...tags)))));
    await statuses();
    expect(await prisma.$accelerate.invalidate({ tags: ["a", "c", "model:User"] })).toEqual({
      requestId: "unspecified",
    });
    expect(await statuses()).toEqual(["miss", "miss", "ttl", "ttl"]);
    await prisma.$accelerate.invalidateAll();
    expect(await statuses()).toEqual(["miss", "miss", "miss", "miss"]);
  });

  it("invalidates any number of tags at once", async () => {
    const { prisma } = await stage();
    await prisma.user.count(tagged("tag_99"));
    await prisma.$accelerate.invalidate({ tags: manyTags(300) });
    expect(await statusOf(prisma.user.count(tagged("tag_99")))).toBe("miss");
  });

  it("keeps a query that was under way from being stored", async () => {
    const { prisma, direct, adapter } = await stage();
    const { reached, release } = holdNextAnswer(adapter);
    const slow = prisma.label.count(tagged("labels")).then();
    await reached;
    await direct.label.deleteMany();
    await prisma.$accelerate.invalidate({ tags: ["labels"] });
    release();
    expect([await slow, await prisma.label.count(tagged("labels"))]).toEqual([2, 0]);
  });

  it("rejects what it cannot do", async () => {
    const { $accelerate } = (await stage({ name: "shop", stores: [new MapStore()] })).prisma;
    await expect($accelerate.invalidate({ tags: ["a"] })).rejects.toMatchObject({ code: "unsupported" });
    await expect($accelerate.invalidate({ tags: "a" })).rejects.toThrow("tags must be an array of strings");
    await expect($accelerate.invalidate()).rejects.toThrow("tags must be an array of strings");
  });
});

/** Each query, as `[model, arguments of findMany]`, and a write that changes its result. */
const SEEN = {
  "an include": [
    ["user", { include: { posts: { include: { labels: true } } } }],
    (db) => db.label.deleteMany(),
  ],
  "a select": [["post", { select: { author: true } }], (db) => db.user.updateMany({ data: { name: "X" } })],
  "a count of one relation": [
    ["user", { select: { _count: { select: { reviews: true } } } }],
    (db) => db.comment.deleteMany(),
  ],
  "a count of every relation": [["post", { include: { _count: true } }], (db) => db.comment.deleteMany()],
  "a relation filter": [
    ["user", { where: { NOT: [{ posts: { some: { labels: { none: {} } } } }] } }],
    (db) => db.label.delete({ where: { id: 1 } }),
  ],
  "a filter for no relation": [
    ["user", { where: { profile: null } }],
    (db) => db.profile.create({ data: { userId: 2 } }),
  ],
  "an order by relation": [
    ["post", { orderBy: [{ author: { name: "asc" } }, { id: "asc" }] }],
    (db) => db.user.update({ where: { id: 1 }, data: { name: "Zoe" } }),
  ],
  "a relation that is named data": [
    ["avatar", { include: { data: true } }],
    (db) => db.profile.updateManyAndReturn({ data: { bio: "X" } }),
  ],
  "a many-to-many that is set from its other side": [
    ["post", { include: { labels: true } }],
    (db) => db.label.update({ where: { id: 2 }, data: { posts: { set: [{ id: 2 }] } } }),
  ],
  "a nested create": [
    ["label", {}],
    (db) =>
      db.user.create({
        data: {
          id: 3,
          name: "Lise",
          posts: { create: [{ id: 4, title: "X", labels: { create: { id: 3, name: "X" } } }] },
        },
      }),
  ],
  "a nested connectOrCreate of the side without the foreign key": [
    ["user", {}],
    (db) =>
      db.post.update({
        where: { id: 1 },
        data: { author: { connectOrCreate: { where: { id: 3 }, create: { id: 3, name: "Lise" } } } },
      }),
  ],
  "a nested update without data": [
    ["user", {}],
    (db) =>
      db.comment.update({
        where: { id: 1 },
        data: { post: { update: { author: { update: { name: "X" } } } } },
      }),
  ],
  "a nested update through a relation that is named data": [
    ["user", {}],
    (db) =>
      db.avatar.update({
        where: { id: 1 },
        data: { data: { update: { data: { user: { update: { name: "X" } } } } } },
      }),
  ],
  "a nested upsert in an upsert": [
    ["user", {}],
    (db) =>
      db.comment.upsert({
        where: { id: 2 },
        create: { id: 2, text: "X", postId: 1 },
        update: { reviewer: { upsert: { create: { id: 3, name: "Lise" }, update: {} } } },
      }),
  ],
  "a connect that moves a foreign key": [
    ["post", {}],
    (db) => db.user.update({ where: { id: 2 }, data: { posts: { connect: { id: 1 } } } }),
  ],
  "a delete that cascades twice": [["avatar", {}], (db) => db.user.delete({ where: { id: 1 } })],
  "a nested delete that cascades": [
    ["avatar", {}],
    (db) => db.user.update({ where: { id: 1 }, data: { profile: { delete: true } } }),
  ],
  "a new id that cascades twice": [
    ["avatar", {}],
    (db) => db.user.update({ where: { id: 1 }, data: { id: 7 } }),
  ],
  "a connect that changes a key, which cascades": [
    ["avatar", {}],
    (db) => db.profile.update({ where: { userId: 1 }, data: { user: { connect: { id: 2 } } } }),
  ],
  "a write through the fluent API": [
    ["post", {}],
    (db) => db.post.update({ where: { id: 1 }, data: { title: "X" } }).author(),
  ],
  "a query with no room for its models' tags": [
    ["user", { include: { posts: true } }, tagged(...manyTags(127))],
    (db) => db.post.createManyAndReturn({ data: [{ id: 4, title: "X", authorId: 1 }] }),
  ],
};

const UNRELATED = {
  "another model": [["post", { include: { author: true } }], (db) => db.label.deleteMany()],
  "a column that no foreign key points at": [
    ["post", {}],
    (db) => db.user.updateMany({ data: { name: "X" } }),
  ],
  "a connect, for the row that is pointed at": [
    ["user", {}],
    (db) => db.post.create({ data: { id: 4, title: "X", author: { connect: { id: 1 } } } }),
  ],
  "a delete, for the row that it pointed at": [["user", {}], (db) => db.post.deleteMany()],
  "a relation that is not included": [["user", { include: { posts: false } }], (db) => db.post.deleteMany()],
  "raw SQL": [["label", {}], (db) => db.$executeRaw`DELETE FROM Label`],
};

describe("invalidateOnWrite", () => {
  const on = { invalidateOnWrite: true };
  const addLabel = (db, id) => db.label.create({ data: { id, name: "X" } });
  const countLabels = (db) => db.label.count({ cacheStrategy });

  it.each(Object.entries(SEEN))(
    "sees %s",
    async (_, [[model, args, strategy = { cacheStrategy }], write]) => {
      const { prisma, direct } = await stage(on);
      const before = await prisma[model].findMany({ ...args, ...strategy });
      expect(await statusOf(prisma[model].findMany({ ...args, ...strategy }))).toBe("ttl");
      await write(prisma);
      const after = await direct[model].findMany(args);
      expect(after).not.toEqual(before);
      expect(await prisma[model].findMany({ ...args, ...strategy })).toEqual(after);
    },
  );

  it.each(Object.entries(UNRELATED))("keeps an entry after %s", async (_, [[model, args], write]) => {
    const { prisma } = await stage(on);
    await prisma[model].findMany({ ...args, cacheStrategy });
    await write(prisma);
    expect(await statusOf(prisma[model].findMany({ ...args, cacheStrategy }))).toBe("ttl");
  });

  it("refuses a query whose own tags leave no room at all", async () => {
    const { prisma } = await stage(on);
    await expect(prisma.user.count(tagged(...manyTags(128)))).rejects.toThrow("127 tags at most");
  });

  it("is off unless asked for, and reaches the entries of a client that has it off", async () => {
    const { prisma, base, cache } = await stage({ name: "shop", stores: [new MemoryStore()] });
    await countLabels(prisma);
    await addLabel(prisma, 3);
    expect(await countLabels(prisma)).toBe(2);
    await addLabel(base.$extends(cache(on)), 4);
    expect(await countLabels(prisma)).toBe(4);
  });

  it("sees the nested write that a later extension adds", async () => {
    const { prisma } = await stage(on);
    const update = ({ args, query }) =>
      query({ ...args, data: { labels: { create: { id: 3, name: "X" } } } });
    await countLabels(prisma);
    await prisma.$extends({ query: { post: { update } } }).post.update({ where: { id: 1 }, data: {} });
    expect(await countLabels(prisma)).toBe(3);
  });

  it("waits for the commit, so that a read during the transaction does not outlast it", async () => {
    const { prisma, connect, cache } = await stage({ ...on, name: "shop", stores: [new MemoryStore()] });
    const reader = connect().client.$extends(cache());
    await prisma.$transaction(async (tx) => {
      await addLabel(tx, 3);
      expect(await countLabels(reader)).toBe(2);
    });
    expect(await countLabels(reader)).toBe(3);
  });

  it("waits for the outermost of nested transactions", async () => {
    const { prisma, connect, cache } = await stage({ ...on, name: "shop", stores: [new MemoryStore()] });
    const reader = connect().client.$extends(cache());
    await prisma.$transaction(async (tx) => {
      await tx.$transaction((inner) => addLabel(inner, 3));
      expect(await countLabels(reader)).toBe(2);
    });
    expect(await countLabels(reader)).toBe(3);
  });

  it("passes on a transaction's options and result", async () => {
    const { prisma } = await stage(on);
    expect(await prisma.$transaction(() => "done")).toBe("done");
    await expect(prisma.$transaction(() => {}, { isolationLevel: "Never" })).rejects.toThrow(
      /isolation level/i,
    );
  });

  it("invalidates once for an array of writes", async () => {
    const events = [];
    const { prisma } = await stage({ ...on, onEvent: ({ type }) => events.push(type) });
    await countLabels(prisma);
    await prisma.$transaction([prisma.avatar.deleteMany(), addLabel(prisma, 3), addLabel(prisma, 4)]);
    expect(events.filter((type) => type === "invalidate")).toHaveLength(1);
    expect(await countLabels(prisma)).toBe(4);
  });

  it("leaves no background work behind an array that Prisma refuses to send", async () => {
    const { prisma, ctx } = await stage(on);
    const invalid = prisma.user.findMany({ where: { id: { in: [undefined] } } });
    await expect(prisma.$transaction([addLabel(prisma, 3), invalid])).rejects.toThrow("within array");
    await ctx.drain();
    expect(await countLabels(prisma)).toBe(2);
  });

  it("invalidates after a rollback, as a driver with one connection shows uncommitted rows to all", async () => {
    const { prisma } = await stage(on);
    await countLabels(prisma);
    const attempt = prisma.$transaction((tx) =>
      addLabel(tx, 3).then(() => Promise.reject(new Error("undo"))),
    );
    await expect(attempt).rejects.toThrow("undo");
    expect(await statusOf(countLabels(prisma))).toBe("miss");
  });

  it("invalidates after a write whose answer was lost", async () => {
    const { prisma, adapter } = await stage(on);
    await countLabels(prisma);
    adapter.afterQuery = () => Promise.reject(new Error("connection reset"));
    await expect(addLabel(prisma, 3)).rejects.toThrow("connection reset");
    adapter.afterQuery = undefined;
    expect(await countLabels(prisma)).toBe(3);
  });

  it("gives a write's result when the coordinator is down, and tells onError", async () => {
    const server = await startRedis();
    const redis = new Redis(server.url, { retryStrategy: null }).on("error", () => {});
    onTestFinished(() => redis.disconnect());
    const coordinator = new RedisCoordinator({ redis, maxLag: 0, onOutage: "bypass" });
    const { prisma, ctx, errors } = await stage({ ...on, name: "shop", coordinator });
    await countLabels(prisma);
    await ctx.drain();
    await server.stop();
    expect(await addLabel(prisma, 3)).toEqual({ id: 3, name: "X" });
    expect(errors).toContainEqual(expect.objectContaining({ code: "coordinator_failed" }));
    expect(await countLabels(prisma)).toBe(3);
    await expect(prisma.$accelerate.invalidateAll()).rejects.toMatchObject({ code: "coordinator_failed" });
  });
});
