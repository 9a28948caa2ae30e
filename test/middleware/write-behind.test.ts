import { withMaxAge, withPrefix, withWriteBehind } from "cairn-cache/middleware";
import type { Store } from "cairn-cache/stores";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { deferred, pass } from "./deferred.ts";
import { fakeClock, listing, live, never, PlainStore, request, valueAt } from "./support.ts";

beforeEach(fakeClock);

it("answers at once, serves the queued write, and flushes the last one by itself", async () => {
  const { plain, store, held } = await deferred();
  await store().set("n", "k", live(1));
  await store().set("n", "k", live(2));
  expect([await valueAt(store(), "k"), plain.calls]).toEqual([2, []]);
  await pass(100);
  expect([held(), plain.calls]).toEqual([{ k: 2 }, ["set"]]);
  expect([store().backgroundWork(), vi.getTimerCount()]).toEqual([undefined, 0]);
  plain.rows.clear();
  expect(await valueAt(store(), "k")).toBeUndefined();
});

it("flushes in bulk, and merges the queue into bulk reads and listings", async () => {
  const inner = new MapStore();
  await inner.setMany("n", [
    ["a", live("old")],
    ["b", live("old")],
  ]);
  const setMany = vi.spyOn(inner, "setMany");
  const store = withWriteBehind().wrap(inner) as Required<Store>;
  for (const key of ["a", "c"]) await store.set("n", key, live("new"));
  const rows = [
    ["n", "a", "new"],
    ["n", "b", "old"],
    ["n", "c", "new"],
  ];
  expect((await store.getMany("n", ["c", "x", "b", "a"])).val).toMatchObject([
    { value: "new" },
    undefined,
    { value: "old" },
    { value: "new" },
  ]);
  expect([await listing(store), await listing(store, "m")]).toEqual([rows, []]);
  await pass(100);
  expect([await listing(inner), setMany.mock.calls.length]).toEqual([rows, 1]);
});

it("holds maxItems for all tenants together, and writes the rest straight through", async () => {
  const plain = new PlainStore();
  const of = (tenant: number) => withWriteBehind({ maxItems: 3 }).wrap(withPrefix(`${tenant}`).wrap(plain));
  for (let tenant = 0; tenant < 10; tenant++) await of(tenant).set("n", "k", live(tenant));
  expect(plain.rows.size).toBe(7);
  await pass(0);
  expect(plain.rows.size).toBe(10);
  for (let tenant = 0; tenant < 10; tenant++) expect(await valueAt(of(tenant), "k")).toBe(tenant);
});

it("flushes each namespace through its own wrappers, by the shortest delay", async () => {
  const plain = new PlainStore();
  await withWriteBehind({ delay: "1m" }).wrap(withMaxAge(1000).wrap(plain)).set("m", "k", live(1));
  await withWriteBehind({ delay: 10 }).wrap(plain).set("n", "k", live(1));
  await pass(10);
  const left = plain.held().map(({ namespace, entry }) => [namespace, entry.staleUntil - Date.now()]);
  expect(Object.fromEntries(left)).toEqual({ m: 1000, n: 3_599_990 });
});

describe.each<[string, (store: Required<Store>) => Promise<unknown>]>([
  ["remove", (store) => store.remove("n", "k")],
  ["clear", (store) => store.clear("n")],
])("%s", (_, erase) => {
  it("cancels a queued write", async () => {
    const { plain, store, held } = await deferred();
    await store().set("n", "k", live(1));
    expect(await erase(store())).toEqual({});
    await pass(100);
    expect([held(), plain.calls.includes("set")]).toEqual([{}, false]);
  });

  it("waits for a write that is on its way", async () => {
    const { store, held, stall } = await deferred();
    const land = stall();
    await store().set("n", "k", live(1));
    await pass(100);
    const erased = erase(store());
    expect(await valueAt(store(), "k")).toBeUndefined();
    land();
    expect([await erased, held()]).toEqual([{}, {}]);
  });

  it.each([0, 100])("wins over a write that another request's client queued %i ms ago", async (ago) => {
    const { store, held, stall } = await deferred();
    const land = stall();
    await store({}).set("n", "k", live(1));
    await pass(ago);
    const erased = erase(store({}));
    await pass(1);
    land();
    expect(await erased).toEqual({});
    await pass(100);
    expect(held()).toEqual({});
  });

  it("leaves another backend of the same name with a miss at worst, never its older value", async () => {
    const [ours, theirs] = [await deferred(), await deferred()];
    await theirs.store().set("n", "k", live("new"));
    await theirs.store().set("m", "other", live("kept"));
    await erase(ours.store());
    expect(await valueAt(theirs.store(), "k")).toBeUndefined();
    await pass(100);
    expect(theirs.held()).toEqual({ other: "kept" });
  });

  it.each([6000, 60_000])("wins over a write that lands after %i ms", async (late) => {
    const { store, held, stall } = await deferred();
    const land = stall();
    await store().set("n", "k", live(1));
    await pass(100);
    const erased = erase(store());
    await pass(late);
    await erased;
    await erase(store());
    land();
    // Promises alone run, so the write has landed but the flush that repairs it has not begun.
    await new Promise((resolve) => setImmediate(resolve));
    expect(held()).toEqual({ k: 1 });
    expect(await valueAt(store(), "k")).toBeUndefined();
    await pass(1);
    expect(held()).toEqual({});
  });
});

it.each(["remove", "set"] as const)(
  "keeps a write that lands without ever answering from undoing a later %s",
  async (method) => {
    const { plain, store } = await deferred();
    plain.before = never;
    await store().set("n", "k", live("hung"));
    await pass(100);
    plain.mend();
    const later = store()[method]("n", "k", live("newer"));
    await pass(6000);
    await later;
    await plain.set("n", "k", live("hung"));
    expect(await valueAt(store(), "k")).toBe(method === "set" ? "newer" : undefined);
  },
);

describe("a failed flush", () => {
  it("has its removals tried again a hundred at a time, each in its turn", async () => {
    const { plain, store } = await deferred();
    plain.fail();
    for (let key = 0; key < 150; key++) await store().set("n", `${key}`, live(1));
    await pass(100);
    const remove = vi.spyOn(plain, "remove");
    for (const key of ["a", "b"]) {
      await store().set("n", key, live(1));
      await pass(100);
    }
    const tried = remove.mock.calls.map(([, keys]) => keys);
    expect([tried.map((keys) => keys.length), new Set(tried.flat()).size]).toEqual([[101, 101], 152]);
  });

  it("is reported, also to one who asks afterwards, and removes the older value", async () => {
    const { plain, store, held } = await deferred();
    plain.fail("set");
    await store().set("n", "k", live(1));
    await pass(100);
    expect((await store().backgroundWork())?.err).toMatchObject({ code: "store_failed", key: "k" });
    expect([held(), store().backgroundWork()]).toEqual([{}, undefined]);
  });

  it("hides an older value that it cannot remove, until a later flush can", async () => {
    const { plain, store, held } = await deferred();
    plain.fail("set", "remove");
    await store().set("n", "k", live(1));
    await pass(600_000);
    expect([await valueAt(store(), "k"), held(), vi.getTimerCount()]).toEqual([undefined, { k: "old" }, 0]);
    plain.mend();
    await store().set("n", "other", live(2));
    await pass(100);
    expect(held()).toEqual({ other: 2 });
  });

  it("loses only the value that cannot be stored", async () => {
    const inner = new MapStore();
    await inner.set("n", "bad", live("old"));
    const store = withWriteBehind().wrap(inner);
    await store.setMany?.("n", [
      ["good", live(1)],
      ["bad", live(() => {})],
    ]);
    const flush = store.backgroundWork?.();
    await pass(100);
    expect((await flush)?.err).toMatchObject({ code: "unserializable", key: "bad" });
    expect(await listing(inner)).toEqual([["n", "good", 1]]);
  });
});

describe("when a request dies", () => {
  it("has its flush started by another that waits for it", async () => {
    const { store, held } = await deferred();
    await store().set("n", "k", live(1));
    vi.clearAllTimers();
    await store().set("n", "other", live(2));
    const flush = store().backgroundWork();
    await pass(100);
    expect([await flush, held()]).toEqual([{}, { k: 1, other: 2 }]);
  });

  it("drops and reports a write that has waited so long that it could undo a removal", async () => {
    const { store, held } = await deferred();
    await store().set("n", "k", live(1));
    vi.clearAllTimers();
    await pass(60_000);
    expect(await valueAt(store(), "k")).toBeUndefined();
    await store().set("n", "other", live(2));
    await pass(100);
    expect([(await store().backgroundWork())?.err?.key, held()]).toEqual(["k", { other: 2 }]);
  });

  it.each([{}, { other: 2 }])(
    "has a flush that it began given up by deadline and mended, with %j behind it",
    async (next) => {
      const { plain, store, held } = await deferred();
      plain.before = never;
      await store().set("n", "k", live(1));
      await pass(100);
      vi.clearAllTimers();
      plain.mend();
      for (const [key, value] of Object.entries(next)) await store().set("n", key, live(value));
      const flush = store().backgroundWork();
      await pass(16_000);
      expect([(await flush)?.err?.code, held()]).toEqual(["store_timeout", next]);
    },
  );
});

it("goes through the cache's waitUntil, and its failures to onError", async () => {
  const { plain, store, held } = await deferred();
  const { cache, ctx, errors } = request([store()]);
  const write = async (value: string) => {
    expect(await cache.set("k", value)).toEqual({});
    const drained = ctx.drain().then(held);
    await pass(100);
    return drained;
  };
  expect([await write("new"), errors]).toEqual([{ k: "new" }, []]);
  plain.fail("set");
  expect(await write("newer")).toEqual({});
  expect(errors).toMatchObject([{ code: "store_failed", key: "k" }]);
  expect(await cache.get("k")).toEqual({});
});

it.each([{ maxItems: 0 }, { delay: Infinity }, { delay: "soon" }, { timeout: 0 }])(
  "refuses %j",
  (options) => {
    expect(() => withWriteBehind(options)).toThrow(`${Object.keys(options)} must be`);
  },
);

describe("after the process was frozen in the middle of a flush", () => {
  async function thawed() {
    const setup = await deferred();
    const land = setup.stall();
    await setup.store().set("n", "k", live("new"));
    await pass(100);
    vi.setSystemTime(Date.now() + 20_000);
    return { ...setup, land };
  }

  it("takes the answer that is waiting, reports no timeout and keeps the entry", async () => {
    const { store, held, land } = await thawed();
    const work = store().backgroundWork();
    await pass(1);
    land();
    await pass(1000);
    expect([await work, held()]).toEqual([{ val: undefined }, { k: "new" }]);
  });

  it.each([
    ["the same client", undefined],
    ["another client", {}],
  ])("removes a key again if its write lands on top of a removal through %s", async (_, identity) => {
    const { store, held, land } = await thawed();
    await store(identity).remove("n", "k");
    land();
    await pass(1000);
    expect(held()).toEqual({});
  });
});
