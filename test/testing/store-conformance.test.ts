import type { Entry, Store } from "cairn-cache/stores";
import { storeConformance } from "cairn-cache/testing";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { CacheError } from "../../src/contract/error.ts";
import { MapStore, mapStoreOptions } from "../support/map-store.ts";

/** Members that replace those of a sound store. */
type Fault = (sound: MapStore) => Partial<Store>;

const withFault = (sound: MapStore, fault: Fault): Store =>
  Object.assign(new MapStore(sound.identity), fault(sound));

const ok = async () => ({ val: undefined });

const naming =
  (rename: (namespace: string, key: string) => [string, string]): Fault =>
  (sound) => ({
    get: (namespace, key) => sound.get(...rename(namespace, key)),
    set: (namespace, key, entry) => sound.set(...rename(namespace, key), entry),
    async remove(namespace, keys) {
      for (const key of [keys].flat()) await sound.remove(...rename(namespace, key));
      return ok();
    },
  });

const storing =
  (change: (entry: Entry<unknown>) => Partial<Entry<unknown>>): Fault =>
  (sound) => ({ set: (namespace, key, entry) => sound.set(namespace, key, { ...entry, ...change(entry) }) });

const listing =
  (change: (rows: Awaited<ReturnType<typeof rowsIn>>, sound: MapStore) => typeof rows): Fault =>
  (sound) => ({
    async *list(namespace) {
      yield* change(await rowsIn(sound, namespace), sound);
    },
  });

async function rowsIn(store: MapStore, namespace?: string) {
  const rows = [];
  for await (const row of store.list(namespace)) rows.push(row);
  return rows;
}

const clearing =
  (matches: (candidate: string, namespace: string) => boolean): Fault =>
  (sound) => ({
    async clear(namespace) {
      for (const row of await rowsIn(sound)) {
        if (matches(row.namespace, namespace)) await sound.remove(row.namespace, row.key);
      }
      return ok();
    },
  });

const viaJson = storing(({ value }) => ({
  value: JSON.parse(JSON.stringify(value, (_, inner) => (typeof inner === "bigint" ? `${inner}` : inner))),
}));

const reusingRecords: Fault = (sound) => {
  const record = {} as Entry<unknown>;
  return {
    get: async (namespace, key) => ({ val: Object.assign(record, (await sound.get(namespace, key)).val) }),
  };
};

const tearing: Fault = (sound) => ({
  async set(namespace, key, entry) {
    await sound.set(namespace, key, entry);
    const held = (await sound.get(namespace, key)).val as Entry<unknown>;
    return sound.set(namespace, key, { ...held, value: `${entry.value}`.slice(0, 1000) + held.value });
  },
});

// biome-ignore format: a table
const faults: [does: string, check: string, fault: Fault][] = [
  ["has no name", "has a name", () => ({ name: "" })],
  ["gives null on a miss", "has a name", () => ({ get: async () => ({ val: null as never }) })],
  ["gives no result from set", "replaces an entry", () => ({ set: async () => undefined as never })],
  ["keeps nothing", "replaces an entry", () => ({ set: ok })],
  ["gives out a record that it reuses", "replaces an entry", reusingRecords],
  ["removes nothing", "removes one key", () => ({ remove: ok })],
  ["spreads one key into letters", "removes one key", (s) => ({ remove: (ns, keys) => s.remove(ns, [...keys]) })],
  ["removes only one batch", "removes more keys", (s) => ({ remove: (ns, keys) => s.remove(ns, keys.slice(0, 100)) })],
  ["folds case", "keeps odd keys", naming((ns, key) => [ns, key.toLowerCase()])],
  ["puts keys into a URL", "keeps odd keys", naming((ns, key) => [ns, new URL(`http://x/${key}`).pathname])],
  ["cuts keys at a NUL", "keeps odd keys", naming((ns, key) => [ns, key.split("\0")[0] as string])],
  ["sends keys through UTF-8", "keeps odd keys", naming((ns, key) => [ns, Buffer.from(key).toString()])],
  ["cuts long keys", "keeps long keys", naming((ns, key) => [ns, key.slice(0, 32_768)])],
  ["joins namespace and key", "keeps namespaces", naming((ns, key) => ["all", `${ns}::${key}`])],
  ["ignores the namespace", "keeps namespaces", naming((_, key) => ["all", key])],
  ["takes falsy for absent", "keeps falsy", (s) => ({ set: (ns, key, e) => (e.value ? s.set(ns, key, e) : ok()) })],
  ["parses text", "keeps text", storing(({ value }) => ({ value: Number(value) || value }))],
  ["stores JSON", "keeps rich", viaJson],
  ["drops undefined", "keeps the cache's envelopes", viaJson],
  ["drops functions", "refuses a value", viaJson],
  ["cuts large values", "keeps a large", storing(({ value }) => ({ value: `${value}`.slice(0, 32_768) }))],
  ["rounds deadlines", "keeps deadlines", storing((e) => ({ freshUntil: Math.round(e.freshUntil) }))],
  ["caps Infinity", "keeps deadlines", storing((e) => ({ staleUntil: Math.min(e.staleUntil, 8.64e15) }))],
  ["extends to a minute", "keeps a short-lived", storing((e) => ({ staleUntil: e.staleUntil + 60_000 }))],
  ["skips dead writes", "lets an entry", (s) => ({ set: (ns, k, e) => (e.staleUntil > Date.now() ? s.set(ns, k, e) : ok()) })],
  ["mixes writes", "holds one whole", tearing],
  ["fails in the background", "keeps falsy", () => ({ backgroundWork: async () => ({ err: new Error("lost") as CacheError }) })],
  ["has a text as identity", "identity", () => ({ identity: "map" as never })],
  ["claims entries that it does not share", "identity", () => {
    const own = new MapStore();
    return { get: (ns, key) => own.get(ns, key), set: (ns, key, entry) => own.set(ns, key, entry) };
  }],
  ["has an immediate that sees nothing", "immediate", () => ({ immediate: { get: () => undefined, set() {}, remove() {} } })],
  ["drops misses from getMany", "getMany", (s) => ({ getMany: async (ns, keys) => ({ val: (await s.getMany(ns, keys)).val?.filter(Boolean) ?? [] }) })],
  ["sorts getMany", "getMany", (s) => ({ getMany: (ns, keys) => s.getMany(ns, keys.toSorted()) })],
  ["writes only one batch", "setMany", (s) => ({ setMany: (ns, pairs) => s.setMany(ns, pairs.slice(0, 100)) })],
  ["lets the earlier entry win", "setMany", (s) => ({ setMany: (ns, pairs) => s.setMany(ns, pairs.toReversed()) })],
  ["clears nothing", "clear removes", () => ({ clear: ok })],
  ["clears by prefix", "clear leaves", clearing((other, ns) => other.startsWith(ns))],
  ["clears whatever the case", "clear leaves", clearing((other, ns) => other.toLowerCase() === ns.toLowerCase())],
  ["clears by pattern", "clear leaves", clearing((other, ns) => (ns.endsWith("_") ? other.length === ns.length : other === ns))],
  ["lists only one page", "list gives each", listing((rows) => rows.slice(0, 100))],
  ["lists an entry twice", "list gives each", listing((rows) => [...rows, ...rows.slice(0, 1)])],
  ["lists shortened keys", "list gives each", listing((rows) => rows.map((row) => ({ ...row, key: row.key.slice(0, 512) })))],
  ["lists every namespace", "list gives exactly", (s) => ({ list: () => s.list() })],
  ["cannot list all namespaces", "list gives exactly", (s) => ({ list: (ns) => s.list(ns ?? "") })],
  ["prunes nothing", "prune", () => ({ prune: async () => ({ val: 0 }) })],
  ["only counts in prune", "prune", () => ({ prune: async () => ({ val: 3 }) })],
  ["prunes stale entries", "prune", (s) => ({
    async prune() {
      for (const row of await rowsIn(s)) if (row.entry.freshUntil < Date.now()) await s.remove(row.namespace, row.key);
      return s.prune();
    },
  })],
  ["fails on garbage", "treats a damaged", (s) => ({
    async get(ns, key) {
      const result = await s.get(ns, key);
      return result.val ? result : { err: new CacheError({ tier: "map", key, message: "Bad payload" }) };
    },
  })],
  ["gives garbage as a value", "treats a damaged", (s) => ({
    get: async (ns, key) => ({ val: (await s.get(ns, key)).val ?? { value: "", freshUntil: 1, staleUntil: 2 } }),
  })],
];

const leaking = (value: unknown) => ({
  err: new CacheError({ tier: "map", key: "", message: `SET ${value}` }),
});

const outages: [does: string, complaint: string, fault: Fault][] = [
  ["gives a miss", "get hid", () => ({ get: ok })],
  ["swallows a failed removal", "remove hid", () => ({ remove: ok })],
  ["swallows a failed clear", "clear hid", () => ({ clear: ok })],
  ["ends a listing quietly", "list hid", () => ({ async *list() {} })],
  ["rejects", "set threw", () => ({ set: () => Promise.reject(new Error("down")) })],
  [
    "gives a plain Error",
    "CacheError",
    () => ({ get: async () => ({ err: new Error("down") as CacheError }) }),
  ],
  [
    "quotes the value",
    "holds the cached value",
    () => ({ set: async (_n, _k, { value }) => leaking(value) }),
  ],
];

function checkNamed(start: string, options: Parameters<typeof storeConformance>[0]) {
  const matches = storeConformance(options).checks.filter(({ name }) => name.startsWith(start));
  expect(matches).toHaveLength(1);
  return matches[0] as (typeof matches)[number];
}

describe("it fails a store that", () => {
  it.each(faults)("%s", async (_, check, fault) => {
    const options = mapStoreOptions();
    const { run } = checkNamed(check, { ...options, create: () => withFault(options.create(), fault) });
    // A plain Error is a verdict. Anything else would be the check, or the fault, crashing.
    await expect(run()).rejects.toHaveProperty("name", "Error");
  });

  it.each(outages)("in an outage %s", async (_, complaint, fault) => {
    const options = mapStoreOptions();
    const { run } = checkNamed("reports", { ...options, broken: () => withFault(options.broken(), fault) });
    await expect(run()).rejects.toThrow(complaint);
  });

  it("rounds a life down to whole seconds", async () => {
    // With the clock stopped, the read is sure to come before the deadline.
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    const fault = storing((entry) => (entry.staleUntil < Date.now() + 1000 ? { staleUntil: 0 } : {}));
    const { run } = checkNamed("keeps a short-lived", { create: () => withFault(new MapStore(), fault) });
    await expect(run()).rejects.toThrow("get before the deadline gave undefined");
  });

  it("keeps an entry although it is said to keep nothing", async () => {
    const { run } = checkNamed("keeps falsy", { ...mapStoreOptions(), keepsNothing: true });
    await expect(run()).rejects.toThrow("expected undefined");
  });
});

it("has no check that cannot fail", () => {
  const covered = [...faults.map(([, check]) => check), "reports"];
  const { checks } = storeConformance(mapStoreOptions());
  expect(checks.filter(({ name }) => !covered.some((start) => name.startsWith(start)))).toEqual([]);
});

describe("in one call", () => {
  it("passes a sound store, and leaves the backend as it found it", async () => {
    const options = mapStoreOptions();
    await options.create().set("user", "1", { value: 1, freshUntil: Infinity, staleUntil: Infinity });
    const before = new Map(options.held);
    const suite = storeConformance(options);
    const { passed, skipped } = await suite.run();
    expect(skipped).toEqual(["immediate agrees with get, set and remove"]);
    expect(passed).toHaveLength(suite.checks.length - 1);
    expect(options.held).toEqual(before);
  });

  it("passes a store of three methods that never drops a dead entry, and skips the capabilities", async () => {
    const held = new Map<string, Entry<unknown>>();
    const store: Store = {
      name: "minimal",
      get: async (...address) => ({ val: held.get(JSON.stringify(address)) }),
      set: async (namespace, key, entry) => ({ val: void held.set(JSON.stringify([namespace, key]), entry) }),
      async remove(namespace, keys) {
        for (const key of [keys].flat()) held.delete(JSON.stringify([namespace, key]));
        return ok();
      },
    };
    const suite = storeConformance({ create: () => store });
    expect((await suite.run()).skipped).toEqual(
      suite.checks.flatMap(({ name, needs }) => (needs ? name : [])),
    );
  });

  it("names every check that failed, with the call and what it gave", async () => {
    const options = mapStoreOptions();
    const create = () => withFault(options.create(), viaJson);
    const error = await storeConformance({ create })
      .run()
      .catch((thrown) => thrown);
    expect(error).toBeInstanceOf(AggregateError);
    expect(error.errors).toHaveLength(3);
    expect(error.message).toMatch(
      /^The store failed 3 of \d+ checks:\n- keeps rich values: get\("check-\w+", "value-0"\) gave .*"2023-.*, expected .*Date\(/,
    );
  });
});

it("refuses options that it cannot use", () => {
  expect(() => storeConformance(new MapStore() as never)).toThrow("create must be a function");
  expect(() => storeConformance({ ...mapStoreOptions(), bulkSize: 0 })).toThrow("bulkSize must be");
});

describe("stores that merge names or deadlines", () => {
  /** A sound store over a `Map`, unless `nameOf` merges names. */
  function storeBy(nameOf = (namespace: string, key: string) => JSON.stringify([namespace, key])): Store {
    const entries = new Map<string, Entry<unknown>>();
    return {
      name: "map",
      get: async (namespace, key) => ({ val: entries.get(nameOf(namespace, key)) }),
      async set(namespace, key, entry) {
        entries.set(nameOf(namespace, key), entry);
        return ok();
      },
      async remove(namespace, keys) {
        for (const key of [keys].flat()) entries.delete(nameOf(namespace, key));
        return ok();
      },
    };
  }

  const byKey = (change: (key: string) => unknown) =>
    storeBy((namespace, key) => JSON.stringify([namespace, change(key)]));
  const hash = (factor: number) => (key: string) =>
    key.split("").reduce((sum, unit) => (sum * factor + unit.charCodeAt(0)) | 0, 0);

  /** Runs the check whose name starts so. */
  const check = (start: string, store: Store) =>
    storeConformance({ create: () => store })
      .checks.find(({ name }) => name.startsWith(start))
      ?.run();

  it("passes the store that the others are made from", async () => {
    for (const start of ["keeps odd keys", "keeps namespaces", "removes one key"])
      expect(await check(start, storeBy())).toBe("passed");
  });

  it.each<[string, (key: string) => unknown]>([
    ["replaces a space", (key) => key.replaceAll(" ", "_")],
    ["replaces a slash", (key) => key.replaceAll("/", "_")],
    ["replaces a colon", (key) => key.replaceAll(":", "-")],
    ["has three bytes for a character", (key) => key.replace(/[\u{10000}-\u{10ffff}]/gu, "?")],
    ["has one byte for a character", (key) => Buffer.from(key, "latin1").toString("hex")],
    ["keeps only Java's hash", hash(31)],
    ["keeps only the djb2 hash", hash(33)],
  ])("fails a store that %s in keys", (_, change) =>
    expect(check("keeps odd keys", byKey(change))).rejects.toThrow("get("),
  );

  it.each(["_", ".", "#", "\0"])("fails a store that joins namespace and key with %j", (joint) => {
    const store = storeBy((namespace, key) => namespace + joint + key);
    return expect(check("keeps namespaces", store)).rejects.toThrow("get(");
  });

  it.each<[string, (keys: string | string[]) => string | string[]]>([
    ["takes the empty key for none", (keys) => keys || []],
    ["splits keys at commas", (keys) => (keys.length || keys === "" ? `${keys}`.split(",") : [])],
  ])("fails a store whose remove %s", (_, change) => {
    const store = storeBy();
    const remove: Store["remove"] = (namespace, keys) => store.remove(namespace, change(keys));
    return expect(check("removes one key", { ...store, remove })).rejects.toThrow("get(");
  });

  it("fails a store whose setMany gives a batch one deadline", async () => {
    const batching = (deadlineOf: (own: number, first: number) => number): Store => {
      const store = storeBy();
      return {
        ...store,
        async setMany(namespace, pairs) {
          const first = pairs[0]?.[1].staleUntil as number;
          for (const [key, entry] of pairs)
            await store.set(namespace, key, { ...entry, staleUntil: deadlineOf(entry.staleUntil, first) });
          return ok();
        },
      };
    };
    const sound = batching((own) => own);
    expect(await check("setMany", sound)).toBe("passed");
    // Entries that were made a moment apart must not be what gives it away.
    const broken = batching((own, first) => (Math.abs(own - first) < 60_000 ? own : first));
    await expect(check("setMany", broken)).rejects.toThrow("sooner");
  });
});
