import { getCache } from "@vercel/functions";
import { VercelStore } from "cairn-cache/stores";
import { afterAll, afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { digest } from "../../stores/base/bytes.ts";
import { isOlderThan } from "../support/client-versions.ts";
import { describeStore } from "../support/conformance.ts";
import { fixtureEntry, lasting, v1Items, valuesIn } from "../support/entries.ts";
import { HostedVercelCache, REQUEST_CONTEXT } from "../support/vercel-cache.ts";

// Vercel's hosted cache cannot run here. This is the real client, inside a request that has a stand-in for it.
const hosted = new HostedVercelCache();
const enterRequest = () => vi.stubGlobal(REQUEST_CONTEXT, { get: () => ({ cache: hosted }) });
vi.stubEnv("RUNTIME_CACHE_DISABLE_BUILD_CACHE", "true");
enterRequest();
beforeEach(() => hosted.refill());
afterAll(() => vi.unstubAllEnvs().unstubAllGlobals());
afterEach(() => vi.useRealTimers());

const cache = getCache();
let scopes = 0;
const emptyCache = () => getCache({ namespace: `scope-${scopes++}` });

describeStore("VercelStore", {
  create: () => new VercelStore({ cache }),
  capabilities: ["identity", "getMany", "setMany", "clear"],
  async damage(namespace, key, spoil) {
    const hashed = `cairn1-${await digest(`${namespace}::${key}`)}`;
    await cache.set(hashed, spoil((await cache.get(hashed)) as string));
  },
  broken() {
    const fail = () => Promise.reject(new Error("down"));
    return new VercelStore({ cache: { get: fail, set: fail, delete: fail, expireTag: fail } });
  },
});

it("gives a miss, never another key's value, when the client's hashes collide", async () => {
  const store = new VercelStore({ cache: getCache({ keyHashFunction: () => "all keys collide" }) });
  await store.set("user", "alice", lasting("alice's"));
  await store.set("user", "bob", lasting("bob's"));
  expect(await valuesIn(store, "user", ["alice", "bob", "bo"])).toEqual([undefined, "bob's", undefined]);
  expect(await valuesIn(store, "post", ["bob"])).toEqual([undefined]);
});

it("shares an identity only through one getCache() result, since two may be two tenants", async () => {
  const [first, second] = [emptyCache(), emptyCache()];
  expect(new VercelStore({ cache: first }).identity).toBe(new VercelStore({ cache: first }).identity);
  expect(new VercelStore({ cache: first }).identity).not.toBe(new VercelStore({ cache: second }).identity);
});

it.each(["at the top level", "in a request"])(
  "reaches the hosted cache through a getCache() of the top level, or refuses the version, when built %s",
  async (where) => {
    vi.stubGlobal(REQUEST_CONTEXT, { get: () => ({}) });
    const topLevel = emptyCache();
    const build = () => {
      if (where === "in a request") enterRequest();
      try {
        return new VercelStore({ cache: topLevel });
      } finally {
        enterRequest();
      }
    };
    if (isOlderThan("@vercel/functions", "2.2.1")) {
      expect(build).toThrow(/cache must be from @vercel\/functions 2.2.1 or later/);
    } else {
      const before = hosted.items.size;
      await build().set("user", "1", lasting(1));
      expect(hosted.items.size).toBe(before + 1);
    }
  },
);

it("accepts a client that takes options to get and finds each request, as 2.2.1 does", async () => {
  const current = () => globalThis[REQUEST_CONTEXT].get().cache;
  const client = {
    ...emptyCache(),
    get: (key, options) => current().get(key, options),
    set: (key, value, options) => current().set(key, value, options),
  };
  const store = new VercelStore({ cache: client });
  await store.set("finds", "1", lasting(1));
  expect(await valuesIn(store, "finds", ["1"])).toEqual([1]);
});

it("refuses an item over 2 MB as sent, drops its old value, and writes the others", async () => {
  const store = new VercelStore({ cache: emptyCache() });
  await store.set("user", "quotes", lasting("old"));
  const { err } = await store.setMany("user", [
    // Each quote is escaped twice on its way, to four bytes.
    ["quotes", lasting('"'.repeat(500_000))],
    ["letters", lasting("a".repeat(1_999_000))],
  ]);
  expect(err).toMatchObject({ code: "limit", tier: "vercel", message: expect.stringContaining("2 MB") });
  expect(await valuesIn(store, "user", ["quotes", "letters"])).toEqual([undefined, "a".repeat(1_999_000)]);
});

it.each([
  [1, 1],
  [1500.5, 2],
  [30 * 86_400_000, 30 * 86_400],
  [Infinity, 365 * 86_400],
])("sends a life of %d ms as %d whole seconds, and nothing of the key in clear", async (life, ttl) => {
  vi.useFakeTimers({ toFake: ["Date"] });
  const spied = emptyCache();
  const set = vi.spyOn(spied, "set");
  await new VercelStore({ cache: spied }).set("a,b", "x/../secret", lasting(1, life));
  const hash = expect.stringMatching(/^cairn1-[\da-f]{64}$/);
  expect(set.mock.calls).toEqual([[hash, expect.any(String), { name: "", tags: [hash], ttl }]]);
});

describe("clear", () => {
  async function clearWith(changes: (real: typeof cache) => Partial<typeof cache>) {
    const real = emptyCache();
    await new VercelStore({ cache: real }).set("user", "1", lasting("old"));
    const store = new VercelStore({ cache: { ...real, ...changes(real) } });
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    vi.setTimerTickMode("nextTimerAsync");
    const { err } = await store.clear("user");
    return { err, left: (await new VercelStore({ cache: real }).get("user", "1")).val?.value };
  }

  it("waits for the expiry to spread", async () => {
    const outcome = await clearWith((real) => ({
      expireTag: async (tag) => void setTimeout(() => real.expireTag(tag), 300),
    }));
    expect(outcome).toEqual({ err: undefined, left: undefined });
  });

  it("reports an expireTag that was refused in silence", async () => {
    const outcome = await clearWith(() => ({ async expireTag() {} }));
    expect(outcome).toMatchObject({ err: { code: "store_failed", tier: "vercel" }, left: "old" });
  });

  it("reports a client that swallows every failure", async () => {
    const outcome = await clearWith(() => ({ get: async () => null, async set() {}, async expireTag() {} }));
    expect(outcome).toMatchObject({ err: { code: "store_failed" }, left: "old" });
  });
});

it("reads what version 1 stored", async () => {
  const old = emptyCache();
  for (const [key, item] of v1Items("vercel")) await old.set(key, item);
  expect(await new VercelStore({ cache: old }).get("user", "1")).toEqual({ val: fixtureEntry });
});

it.each([undefined, { cache: getCache }, { cache: new Map() }])("refuses the options %o", (config) => {
  expect(() => new VercelStore(config as never)).toThrow(
    new TypeError("cairn-cache: cache must be the result of getCache() from @vercel/functions"),
  );
});
