import { setImmediate as turn } from "node:timers/promises";
import { inspect } from "node:util";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { CacheError, createCache, Err, Namespace, TieredStore } from "cairn-cache";
import { withEncryption, withPrefix } from "cairn-cache/middleware";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import {
  CapableStore,
  down,
  entryOf,
  gate,
  isolate,
  pass,
  StagedStore,
  useFakeClock,
} from "../support/staging.ts";

useFakeClock();

const faults = [
  ["throws", () => Promise.reject(new Error("quotes s3cret")), "store_failed"],
  ["returns err", () => Err(new CacheError({ tier: "top", key: "a", message: "no" })), "store_failed"],
  ["never answers", () => gate(), "store_timeout"],
];

async function settled(call) {
  await pass(5000);
  return call;
}

describe("tiers", () => {
  it("backfills every tier above a hit, with the same deadlines", async () => {
    const [middle, bottom] = [new StagedStore(), new StagedStore()];
    const entry = entryOf("v");
    bottom.write("user", "a", entry);
    const app = isolate([undefined, middle, bottom]);
    await pass(300);
    await app.user.get("a");
    await pass();
    expect(middle.entry("a")).toEqual(entry);
    expect(await new MemoryStore(app).get("user", "a")).toEqual({ val: entry });
    expect(bottom.count("set")).toBe(0);
  });

  describe.each(faults)("when the first tier %s", (_, fault, code) => {
    function setUp(method) {
      const [top, bottom] = [new StagedStore("top"), new StagedStore("bottom")];
      top.once(method, fault);
      return [isolate([], { stores: [top, bottom] }), bottom];
    }

    it("the next tier answers, and onError hears of it", async () => {
      const [app, bottom] = setUp("get");
      bottom.write("user", "a", entryOf("v"));
      expect(await settled(app.user.get("a"))).toStrictEqual({ val: "v" });
      expect(app.errors).toMatchObject([{ code, tier: "top", key: "a" }]);
    });

    it("the loader answers, and onError hears of it", async () => {
      const [app] = setUp("get");
      expect(await settled(app.user.swr("a", () => "v"))).toStrictEqual({ val: "v" });
      expect(app.errors).toMatchObject([{ code, tier: "top" }]);
    });

    it("get gives an err if no tier had the key", async () => {
      const [app] = setUp("get");
      const { err } = await settled(app.user.get("a"));
      expect(err).toMatchObject({ code, tier: "top" });
      expect(err.message).not.toContain("s3cret");
      expect(app.errors).toEqual([]);
    });

    it("a failed fill is reported, and does not fail swr", async () => {
      const [app] = setUp("set");
      expect(await settled(app.user.swr("a", () => "v"))).toStrictEqual({ val: "v" });
      expect(app.errors).toMatchObject([{ code, tier: "top" }]);
    });

    it.each(["set", "remove"])("%s gives an err, and still reaches the other tier", async (method) => {
      const [app, bottom] = setUp(method);
      expect((await settled(app.user[method]("a", "v"))).err).toMatchObject({ code, tier: "top" });
      expect(bottom.count(method)).toBe(1);
    });
  });

  it("gives the caller the first of two failed writes, and onError the second", async () => {
    const stores = [new StagedStore("one"), new StagedStore("two")];
    for (const store of stores) store.once("set", down);
    const app = isolate(stores);
    expect((await app.user.set("a", 1)).err.tier).toBe("one");
    expect(app.errors).toMatchObject([{ tier: "two" }]);
  });

  it("survives a store whose methods throw without a promise", async () => {
    const broken = { name: "broken", get: down, set: down, remove: down, backgroundWork: down };
    const app = isolate([broken]);
    expect(await app.user.swr("a", () => "v")).toStrictEqual({ val: "v" });
    expect((await app.user.remove("a")).err).toMatchObject({ code: "store_failed", tier: "broken" });
  });

  it("survives a synchronous first tier that throws", async () => {
    const immediate = { get: down, set: down, remove: down };
    const app = isolate([], { stores: [{ name: "sync", ...immediate, immediate }] });
    expect((await app.user.get("a")).err.tier).toBe("sync");
    expect((await app.user.set("a", 1)).err.tier).toBe("sync");
    expect(await app.user.swr("a", () => "v")).toStrictEqual({ val: "v" });
  });

  it.each([
    "text",
    7,
    null,
    {},
    { value: 1 },
    { value: 1, freshUntil: "9e99", staleUntil: "9e99" },
    { freshUntil: 9e15, staleUntil: 9e15 },
    { value: { $cairn: 2, value: "from a later release" }, freshUntil: 9e15, staleUntil: 9e15 },
    { value: { $cairn: 1, value: "x", tags: 7 }, freshUntil: 9e15, staleUntil: 9e15 },
  ])("takes %j in a store for a miss, and overwrites it", async (garbage) => {
    const lower = new StagedStore();
    lower.rows.set('["user","a"]', JSON.stringify(garbage));
    expect(await isolate([lower]).user.swr("a", () => "v")).toStrictEqual({ val: "v" });
    await pass();
    expect(lower.entry("a").value).toBe("v");
  });

  it("reports an entry that was tampered with, and takes it for a miss", async () => {
    const lower = new StagedStore();
    lower.once("get", () =>
      Err(new CacheError({ tier: "t", key: "a", message: "altered", code: "tampered" })),
    );
    const app = isolate([lower]);
    expect(await app.user.get("a")).toStrictEqual({ val: undefined });
    expect(app.errors).toMatchObject([{ code: "tampered" }]);
  });

  it("gives back a value that looks like an envelope as it is", async () => {
    const lower = new StagedStore();
    const value = { $cairn: 1, value: "inner", tags: ["t"] };
    await isolate([lower]).user.set("a", value);
    const app = isolate([lower]);
    for (const _tier of ["lower", "memory"]) expect((await app.user.get("a")).val).toEqual(value);
  });

  it("keeps a store's own background work alive, and reports its failure", async () => {
    const flush = gate();
    const app = isolate([Object.assign(new StagedStore(), { backgroundWork: () => flush })]);
    await app.user.set("a", 1);
    const drained = vi.fn();
    Promise.all(app.background).then(drained);
    await pass();
    expect(drained).not.toHaveBeenCalled();
    flush.open(Err(new CacheError({ tier: "staged", key: "a", message: "flush failed" })));
    await pass();
    expect(drained).toHaveBeenCalled();
    expect(app.errors).toMatchObject([{ message: "flush failed" }]);
  });

  it("works with no stores at all", async () => {
    const { user } = isolate([], { stores: [undefined] });
    expect(await user.set("a", 1)).toStrictEqual({ val: undefined });
    expect(await user.swr("a", () => 2)).toStrictEqual({ val: 2 });
  });
});

describe("a tier that has stopped answering", () => {
  /** A store that queues every call until it is back, as a Redis client does while it reconnects. */
  function disconnected() {
    const store = new StagedStore();
    const back = gate();
    const run = store.run.bind(store);
    store.run = (method, args, call) => run(method, args, () => back.then(call));
    return { store, back };
  }

  async function missSteadily(app, count) {
    for (let key = 0; key < count; key++) {
      app.user.swr(`key ${key}`, () => "v");
      if (key % 20 === 19) await pass(100);
    }
  }

  it("is not sent a call for every miss", async () => {
    const { store } = disconnected();
    const app = isolate([store]);
    await missSteadily(app, 6000);
    // 200 misses a second for 30 s: those of one storeTimeout each way, the 128 that may be overdue, and the trials.
    expect(store.count("get")).toBeLessThan(400 + 128 + 40);
    expect(store.count("set")).toBeLessThan(128 + 40);
    app.user.get("trial");
    expect(await app.user.swr("other", () => "v")).toStrictEqual({ val: "v" });
    expect(app.errors.at(-1)).toMatchObject({ code: "overloaded", tier: "staged" });
  });

  it("is sent every removal, and a removal in place of a set that it is spared", async () => {
    const { store, back } = disconnected();
    for (const key of ["removed", "replaced"]) store.write("user", key, entryOf("revoked", 1e6, 1e6));
    const app = isolate([store]);
    const hung = Array.from({ length: 200 }, (_, key) => app.user.set(`${key}`, "v"));
    await settled(Promise.all(hung));
    await settled(app.user.set("trial", "v").then(() => app.user.set("another trial", "v")));
    app.user.set("a third trial", "v");
    app.user.remove("removed");
    expect((await app.user.set("replaced", "new")).err.code).toBe("overloaded");
    back.open();
    await pass();
    expect([store.entry("removed"), store.entry("replaced")]).toEqual([undefined, undefined]);
  });

  it("is used again as soon as it answers what it was sent", async () => {
    const { store, back } = disconnected();
    const app = isolate([store]);
    await missSteadily(app, 1000);
    store.write("user", "a", entryOf("v"));
    back.open();
    await pass();
    expect(await app.user.get("a")).toStrictEqual({ val: "v" });
  });

  it("is used again within storeTimeout if its old calls are never answered", async () => {
    const { store } = disconnected();
    const app = isolate([store]);
    await missSteadily(app, 1000);
    delete store.run;
    await pass(2000);
    for (const key of ["a", "b"]) store.write("user", key, entryOf(key));
    expect([await app.user.get("a"), await app.user.get("b")]).toEqual([{ val: "a" }, { val: "b" }]);
  });

  it("is still read if only its writes hang", async () => {
    const store = Object.assign(new StagedStore(), { set: vi.fn(() => gate()) });
    const app = isolate([store]);
    await missSteadily(app, 2000);
    expect(store.count("get")).toBe(2000);
    expect(store.set.mock.calls.length).toBeLessThan(600);
  });
});

describe("a copy that was backfilled from a shared tier", () => {
  const YEAR = { fresh: "365d", stale: "365d" };

  async function copied(options = {}) {
    const shared = new StagedStore();
    const [writer, reader] = [1, 2].map(() => isolate([shared], { ...YEAR, ...options }));
    await writer.user.set("a", "old");
    await reader.user.get("a");
    return { shared, writer, reader };
  }

  it.each([
    ["get", async (user) => (await user.get("a")).val],
    ["swr", async (user) => (await user.swr("a", (_, { previous }) => previous)).val],
    ["getMany", async (user) => (await user.getMany(["a", "b"])).val[0]],
  ])("shows another isolate's removal to %s after recheckAfter, and is dropped", async (_, read) => {
    const { writer, reader } = await copied();
    await writer.user.remove("a");
    await pass(59_999);
    expect(await read(reader.user)).toBe("old");
    await pass(1);
    expect(await read(reader.user)).toBeUndefined();
    expect(reader.persistentMap.size).toBe(0);
  });

  it("takes another isolate's new value, and is rechecked once in each recheckAfter", async () => {
    const { shared, writer, reader } = await copied({ recheckAfter: "5s" });
    await writer.user.set("a", "new");
    for (let second = 1; second <= 20; second++) {
      await pass(1000);
      const results = await Promise.all([reader.user.get("a"), reader.user.swr("a", down)]);
      expect(results).toEqual(Array(2).fill({ val: second < 5 ? "old" : "new" }));
    }
    expect(shared.count("get")).toBe(1 + 4);
  });

  it("is kept while the shared tier fails, and rechecked as soon as it is back", async () => {
    const { shared, writer, reader } = await copied();
    await writer.user.remove("a");
    await pass(60_000);
    shared.once("get", down);
    expect(await reader.user.get("a")).toStrictEqual({ val: "old" });
    expect(reader.errors).toMatchObject([{ code: "store_failed" }]);
    expect(await reader.user.get("a")).toStrictEqual({ val: undefined });
  });

  it("does not have every read wait for a shared tier that hangs", async () => {
    const { shared, reader } = await copied();
    await pass(60_000);
    shared.hold("get");
    expect(await settled(reader.user.get("a"))).toStrictEqual({ val: "old" });
    expect(await reader.user.get("a")).toStrictEqual({ val: "old" });
    expect(shared.count("get")).toBe(2);
  });

  it("is still rechecked after it has slid", async () => {
    const { writer, reader } = await copied({ fresh: "2m", stale: "2m", sliding: { maxAge: "1d" } });
    await writer.user.remove("a");
    await pass(45_000);
    await reader.user.get("a");
    await pass(15_000);
    expect((await reader.user.has("a")).val).toBe(false);
  });

  it("is rechecked although only sliding has it last longer than recheckAfter", async () => {
    const { writer, reader } = await copied({ fresh: "45s", stale: "45s", sliding: { maxAge: "8h" } });
    await writer.user.remove("a");
    for (const expected of [true, true, false]) {
      await pass(20_000);
      expect((await reader.user.has("a")).val).toBe(expected);
    }
  });

  it("does not outlast a set that comes during its recheck", async () => {
    const { shared, reader } = await copied();
    shared.rows.clear();
    await pass(60_000);
    const reading = shared.hold("get");
    reader.user.get("a");
    await pass();
    await reader.user.set("a", "new");
    reading.open();
    await pass();
    expect((await reader.user.lookup("a")).val).toMatchObject({ value: "new", tier: "memory" });
  });

  it("is never rechecked with a recheckAfter of Infinity", async () => {
    const { shared, reader } = await copied({ recheckAfter: Infinity });
    await pass(1e9);
    expect([(await reader.user.get("a")).val, shared.count("get")]).toEqual(["old", 1]);
  });

  it("is rechecked inside a TieredStore, which gives out the entry as it was written", async () => {
    const shared = new StagedStore();
    const entry = entryOf("ciphertext", 1e9, 1e9);
    shared.write("user", "a", entry);
    const tiered = new TieredStore({ waitUntil() {} }, [new MemoryStore(), shared]);
    for (const _tier of ["shared", "memory"]) expect(await tiered.get("user", "a")).toEqual({ val: entry });
    shared.rows.clear();
    await pass(60_000);
    expect(await tiered.get("user", "a")).toEqual({ val: undefined });
  });
});

it("tells memory what a value would cost to get again", async () => {
  const costs = [];
  const memory = new MemoryStore();
  const { get, set, remove } = memory.immediate;
  const immediate = { get, remove, set: (...args) => costs.push(args[3]) && set(...args) };
  const spy = { name: "spy", isLocal: true, get: down, set: down, remove: down, immediate };
  const after = (ms, result) => new Promise((resolve) => setTimeout(() => resolve(result()), ms));
  const lower = new StagedStore();
  lower.once("get", (call) => after(7, call));

  await settled(isolate([], { stores: [spy] }).user.swr("loaded", () => after(300, () => 1)));
  await settled(isolate([], { stores: [spy, lower] }).user.swr("kept below", () => after(300, () => 1)));
  await isolate([], { stores: [spy] }).user.set("set", 1);
  expect(costs).toEqual([300, 7, undefined]);
});

describe("TieredStore", () => {
  const ctx = { waitUntil() {} };

  it("reads down, backfills, writes and removes", async () => {
    const [top, bottom] = [new StagedStore(), new StagedStore()];
    const tiered = new TieredStore(ctx, [top, undefined, bottom]);
    const entry = entryOf("v");
    bottom.write("a@b", "k", entry);
    expect(await tiered.get("a@b", "k")).toEqual({ val: entry });
    await pass();
    expect(top.read("a@b", "k")).toEqual(entry);
    await tiered.set("a@b", "other", entry);
    await tiered.remove("a@b", "k");
    expect([top, bottom].map((store) => [...store.rows.keys()])).toEqual(Array(2).fill(['["a@b","other"]']));
  });

  it("serves as a tier of a namespace, past a tier that hangs", async () => {
    const [top, bottom] = [new StagedStore(), new StagedStore()];
    const onError = vi.fn();
    const { user } = isolate([], { stores: [new TieredStore(ctx, [top, bottom], { onError })] });
    await user.set("a", "v");
    top.hold("get");
    expect(await settled(user.get("a"))).toStrictEqual({ val: "v" });
    expect(onError.mock.calls).toMatchObject([[{ code: "store_timeout" }]]);
  });

  it("shows no client when it is logged", () => {
    const store = Object.assign(new StagedStore(), { identity: { token: "s3cret" } });
    expect(inspect(new TieredStore(ctx, [store]), { depth: 9 })).not.toContain("s3cret");
  });

  it("lets encryption around it notice an entry that was moved between tenants inside it", async () => {
    const backend = new StagedStore();
    const encryption = await withEncryption(btoa("k".repeat(32)));
    const [a, b] = ["a", "b"].map((id) =>
      encryption.wrap(new TieredStore(ctx, [withPrefix(id).wrap(backend)])),
    );
    await a.set("user", "k", entryOf("a's"));
    for (const [name, row] of [...backend.rows]) backend.rows.set(name.replace("/a/", "/b/"), row);
    expect((await b.get("user", "k")).err.code).toBe("tampered");
  });

  describe.each([
    ["bare", (store) => store],
    ["wrapped", withPrefix("tenant").wrap],
    ["nested", (store) => new TieredStore(ctx, [store])],
  ])("%s, over memory and a shared tier", (_, wrap) => {
    it("does not write back on expire what another isolate removed", async () => {
      const shared = new StagedStore();
      const { user } = isolate([wrap(new TieredStore(ctx, [new MemoryStore(), shared]))]);
      await user.set("a", "revoked");
      shared.rows.clear();
      expect(await user.expire("a")).toStrictEqual({ val: undefined });
      expect(shared.rows.size).toBe(0);
    });

    it("refuses sliding, which would do so on a hit", () => {
      const slidingOver = (lower) =>
        isolate([wrap(new TieredStore(ctx, [new MemoryStore(), lower]))], { sliding: { maxAge: "1h" } }).user;
      expect(() => slidingOver(new StagedStore())).toThrow(/sliding must be used with a coordinator/);
      expect(() => slidingOver(new MemoryStore())).not.toThrow();
    });
  });

  it("can clear only if every tier can", async () => {
    expect(new TieredStore(ctx, [new CapableStore(), new StagedStore()]).clear).toBeUndefined();
    const bottom = new CapableStore();
    const { user } = isolate([new TieredStore(ctx, [new MemoryStore(), bottom])]);
    await user.set("a", 1);
    expect(await user.clear()).toStrictEqual({ val: undefined });
    expect([(await user.has("a")).val, bottom.rows.size]).toEqual([false, 0]);
  });
});

it.each([
  ["bare", (store) => store],
  ["wrapped", withPrefix("tenant").wrap],
])("takes a call that resolves to nothing for a success, from a %s store", async (_, wrap) => {
  const nothing = async () => {};
  const app = isolate([
    wrap({ name: "silent", get: nothing, set: nothing, remove: nothing, clear: nothing }),
  ]);
  const { get, set, remove, clear } = app.user;
  const results = [await set("a", 1), await remove("a"), await get("a"), await clear()];
  expect(results).toStrictEqual(Array(4).fill({ val: undefined }));
});

it("lets go of the values of writes that hang, but for the latest", async () => {
  vi.useRealTimers();
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const store = {
    name: "hung",
    get: async () => ({}),
    set: () => new Promise(() => {}),
    remove: async () => ({}),
  };
  const { user } = createCache({ user: new Namespace({ stores: [store], storeTimeout: 1 }) });
  const written = [];
  for (let count = 0; count < 20; count++) {
    const value = { count };
    written.push(new WeakRef(value));
    expect((await user.set("hot", value)).err.code).toBe("store_timeout");
  }
  await turn();
  collect();
  expect(written.slice(0, 10).filter((value) => value.deref())).toEqual([]);
  expect((await user.get("hot")).val).toEqual({ count: 19 });
});
