import { createCache, DefaultStatefulContext, Namespace, TieredStore } from "cairn-cache";
import {
  withCircuitBreaker,
  withCompression,
  withEncryption,
  withMaxAge,
  withPrefix,
  withTransform,
  withWriteBehind,
} from "cairn-cache/middleware";
import { CloudflareStore, type CloudflareStoreConfig, MemoryStore } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import fixture from "../../fixtures/v1/cloudflare.json" with { type: "json" };
import { hostedCache } from "../../support/cloudflare-limits.ts";
import { describeStore } from "../../support/conformance.ts";
import { PurgeApi } from "../../support/purge-api.ts";
import {
  entriesOf,
  entryOf,
  FIXTURE_ENTRIES,
  freezeClock,
  keysUpTo,
  restoreGlobals,
  skipWaits,
  valueIn,
} from "./staging.ts";

const realCaches = caches as CacheStorage & { default: Cache };
let api: PurgeApi;
let domain: string;
let here: ReturnType<PurgeApi["dataCentre"]>;
let elsewhere: typeof here;

const moveTo = (dataCentre: typeof here) => vi.stubGlobal("caches", { default: dataCentre });
const local = (config?: Partial<CloudflareStoreConfig>) => new CloudflareStore({ domain, ...config });
const purging = (config?: Partial<CloudflareStoreConfig>) =>
  local({ zoneId: api.zoneId, cloudflareApiKey: api.token, ...config });

beforeEach(async () => {
  api = new PurgeApi();
  domain = `${crypto.randomUUID()}.example.com`;
  here = api.dataCentre(hostedCache(realCaches.default));
  elsewhere = api.dataCentre(await realCaches.open("elsewhere"));
  vi.stubGlobal("fetch", api.fetch);
  moveTo(here);
});
afterEach(restoreGlobals);

describeStore("CloudflareStore", {
  create() {
    // Some checks remove keys one by one, more often than the Free plan's 25. This is the Enterprise bucket.
    api.callsLeft = 500;
    return purging();
  },
  capabilities: ["identity", "getMany", "setMany", "clear"],
  bulkSize: 101,
  async damage(namespace, key, spoil) {
    const match = vi.spyOn(here, "match");
    await local().get(namespace, key);
    const [url] = match.mock.lastCall as [string];
    const held = (await here.match(url)) as Response;
    await here.put(
      url,
      new Response(spoil(await held.text()), { headers: { "cache-control": "max-age=60" } }),
    );
  },
  broken() {
    const fail = () => Promise.reject(new Error("Too many subrequests"));
    moveTo({ match: fail, put: fail, delete: fail });
    return purging();
  },
});

describe("settings", () => {
  it.each(["https://Cache.Example.com/", " cache.example.com\n", "HTTP://CACHE.EXAMPLE.COM//"])(
    "takes the domain %j for the bare hostname",
    async (pasted) => {
      await local({ domain: pasted }).set("pasted", "key", entryOf(pasted));
      expect(await valueIn(local({ domain: "cache.example.com" }), "pasted", "key")).toBe(pasted);
    },
  );

  it.each(["localhost:8787", "example.com/cache/", "bücher.example"])(
    "works on the domain %j",
    async (domain) => {
      await local({ domain }).set("user", "key", entryOf(domain));
      expect(await valueIn(local({ domain }), "user", "key")).toBe(domain);
    },
  );

  it.each([undefined, null, "", " ", "https://", "a b.com", "a.com?x", "a.com#x", "me@a.com", "*.a.com", {}])(
    "refuses the domain %j by name",
    (domain) => {
      expect(() => local({ domain: domain as string })).toThrow(
        new TypeError("cairn-cache: domain must be set to a hostname"),
      );
    },
  );

  it.each([undefined, "", " \n"])("names the credential that is %j while the other is set", (unset) => {
    expect(() => purging({ zoneId: unset })).toThrow(/^cairn-cache: zoneId must/);
    expect(() => purging({ cloudflareApiKey: unset })).toThrow(/^cairn-cache: cloudflareApiKey must/);
  });

  it.each([undefined, "", " \n"])(
    "is local to the data centre when both credentials are %j",
    async (unset) => {
      const store = local({ zoneId: unset, cloudflareApiKey: unset });
      for (const dataCentre of [elsewhere, here]) {
        moveTo(dataCentre);
        await store.set("user", "key", entryOf("kept"));
      }
      expect(await store.remove("user", "key")).toEqual({ val: undefined });
      expect(await valueIn(store, "user", "key")).toBeUndefined();
      moveTo(elsewhere);
      expect(await valueIn(store, "user", "key")).toBe("kept");
      expect(api.responses).toEqual([]);
      expect(store.clear).toBeUndefined();
    },
  );

  it("purges with credentials that end in a newline", async () => {
    await purging({ zoneId: ` ${api.zoneId}\n`, cloudflareApiKey: `${api.token}\r\n` }).remove("user", "key");
    expect(api.accepted).toHaveLength(1);
  });

  it("names the domain when there are no options at all", () => {
    expect(() => new CloudflareStore(undefined as never)).toThrow(/^cairn-cache: domain must/);
  });

  it("refuses credentials that would change the URL or the header, without quoting them", () => {
    expect(() => purging({ zoneId: "../accounts" })).toThrow(/zoneId must/);
    for (const cloudflareApiKey of ["s3cret\nmore", "Bearer s3cret", "s3cret…"]) {
      expect(() => purging({ cloudflareApiKey })).toThrow(/^(?!.*s3cret).*cloudflareApiKey must/s);
    }
  });

  it("keeps domains and cache busters apart, in entries, purges and keyspace", async () => {
    const busters = ["v1", "V1", "v1/", "", ".", "..", "a?b", "a#b"];
    const stores = [
      purging({ domain: `2${domain}` }),
      ...busters.map((cacheBuster) => purging({ cacheBuster })),
    ];
    for (const [at, store] of stores.entries()) await store.set("user", "key", entryOf(at));
    await purging().remove("user", "key");
    const values = await Promise.all(stores.map((store) => valueIn(store, "user", "key")));
    expect(values).toEqual([0, undefined, 2, 3, 4, 5, 6, 7, 8]);
    expect(new Set(stores.map(({ keyspace }) => keyspace)).size).toBe(stores.length);
  });

  it("has one identity and keyspace however often it is rebuilt", () => {
    expect(purging().identity).toBe(local().identity);
    expect(purging().keyspace).toBe(local({ domain: `https://${domain}/` }).keyspace);
  });
});

describe("remove", () => {
  it("reaches other data centres, also for entries written without credentials, and minds case", async () => {
    moveTo(elsewhere);
    await local().setMany("user", entriesOf(["a, b", "A, B"]));
    moveTo(here);
    expect(await purging().remove("user", "a, b")).toEqual({ val: undefined });
    moveTo(elsewhere);
    expect(await valueIn(local(), "user", "a, b")).toBeUndefined();
    expect(await valueIn(local(), "user", "A, B")).toBe("A, B");
  });

  it("takes effect here before the purge arrives", async () => {
    api.isLagging = true;
    await purging().set("user", "key", entryOf(1));
    await purging().remove("user", "key");
    expect(await valueIn(purging(), "user", "key")).toBeUndefined();
  });

  it("purges 100 distinct keys a call, and reads every reply", async () => {
    await purging().remove("user", []);
    await purging().remove("user", [...keysUpTo(201), "0"]);
    expect(api.accepted.map((tags) => tags.length)).toEqual([100, 100, 1]);
    expect(api.responses.map(({ bodyUsed }) => bodyUsed)).toEqual([true, true, true]);
  });

  const refusals: [string, number, () => Partial<PurgeApi>][] = [
    ["403", 403, () => ({ token: "revoked" })],
    ["429", 429, () => ({ callsLeft: 0 })],
    ["success: false", 200, () => ({ override: () => Response.json({ success: false }) })],
    ["a page that is not JSON", 200, () => ({ override: () => new Response("<html>") })],
    ["JSON null", 200, () => ({ override: () => Response.json(null) })],
    ["502", 502, () => ({ override: () => new Response("Bad gateway", { status: 502 }) })],
  ];
  it.each(refusals)("reports %s without the token, and still deletes here", async (_, status, fault) => {
    const { token } = api;
    const store = purging();
    await store.set("user", "key", entryOf(1));
    Object.assign(api, fault());
    const { err } = await store.remove("user", "key");
    expect(err).toMatchObject({
      tier: "cloudflare",
      key: "key",
      code: "store_failed",
      message: `The purge was refused (HTTP ${status})`,
    });
    expect(JSON.stringify([err, err?.stack, err?.cause, store])).not.toContain(token);
    expect(await valueIn(store, "user", "key")).toBeUndefined();
    expect(api.responses[0]?.bodyUsed).toBe(true);
  });

  it("gives the API's own errors as the cause when only a later call is refused", async () => {
    api.callsLeft = 1;
    const { err } = await purging().remove("user", keysUpTo(101));
    expect(err?.cause).toEqual([{ code: 429, message: "Too many purges" }]);
  });

  it("reports an API that cannot be reached", async () => {
    const cause = new TypeError("Network connection lost");
    vi.stubGlobal("fetch", () => Promise.reject(cause));
    expect((await purging().remove("user", "key")).err).toMatchObject({ code: "store_failed", cause });
  });

  it("purges even if the delete here fails, and reports that failure", async () => {
    vi.spyOn(here, "delete").mockRejectedValue(new Error("Rate limited"));
    expect((await purging().remove("user", "key")).err?.code).toBe("store_failed");
    expect(api.accepted).toHaveLength(1);
  });
});

describe("the purge quota", () => {
  it("is not spent by a dead entry, which only takes away the old one here", async () => {
    for (const dataCentre of [elsewhere, here]) {
      moveTo(dataCentre);
      await purging().setMany("user", entriesOf(["a", "b"]));
    }
    expect(await purging().set("user", "a", entryOf("dead", 0))).toEqual({ val: undefined });
    expect(await purging().setMany("user", entriesOf(["b", "c"], -1))).toEqual({ val: undefined });
    expect((await purging().getMany("user", ["a", "b"])).val).toEqual([undefined, undefined]);
    expect(api.responses).toEqual([]);
  });

  it("is left for a removal after 30 loads each of nothing, a value, a dead value and one that cannot be stored", async () => {
    const wrappers = [await withEncryption(btoa("k".repeat(32))), withCompression(), withPrefix("tenant")];
    const store = wrappers.reduce((inner, wrapper) => wrapper.wrap(inner), purging());
    const ctx = new DefaultStatefulContext();
    const { user } = createCache({
      user: new Namespace(ctx, { stores: [store], storeTimeout: "1m", onError() {} }),
    });
    for (const key of keysUpTo(30)) {
      await user.swr(`absent ${key}`, () => undefined);
      await user.swr(`value ${key}`, () => key);
      await user.swr(`dead ${key}`, () => key, { fresh: 0, stale: 0 });
      await user.swr(`function ${key}`, () => ({ method() {} }));
    }
    await ctx.drain();
    expect(api.responses).toEqual([]);
    expect(await user.remove("value 0")).toEqual({ val: undefined });
    expect(api.accepted).toHaveLength(1);
  });

  const ctx = new DefaultStatefulContext();
  const usersIn = (store) =>
    createCache({ user: new Namespace(ctx, { stores: [store], storeTimeout: "1m", onError() {} }) }).user;
  const [oldKey, newKey] = ["o", "n"].map((letter) => btoa(letter.repeat(32)));
  const upperCase = { encode: (value) => value.toUpperCase(), decode: (value) => value.toLowerCase() };
  const stacks = {
    "the store": (store) => store,
    wrappers: async (store) =>
      [
        withCircuitBreaker(),
        await withEncryption(newKey, { previous: oldKey }),
        withCompression(),
        withMaxAge("1h"),
        withTransform({ value: upperCase }),
        withWriteBehind({ delay: 0 }),
        withPrefix("tenant"),
      ].reduce((inner, wrapper) => wrapper.wrap(inner), store),
    "a TieredStore": (store) =>
      new TieredStore(ctx, [new MemoryStore({ persistentMap: new Map() }), store], { storeTimeout: "1m" }),
  };

  it.each(Object.keys(stacks))(
    "is not spent through %s by loads that find a cached key gone",
    async (stack) => {
      const users = usersIn(await stacks[stack](purging()));
      await users.setMany(["a", "b", "c"].map((key) => [key, "old"]));
      await ctx.drain();
      expect((await users.get("a")).val).toBe("old");
      await users.refresh("a", () => undefined);
      await users.refresh("b", () => undefined);
      await ctx.drain();
      const another = usersIn(await stacks[stack](purging()));
      for (const reader of [users, another]) {
        const values = await Promise.all(["a", "b", "c"].map(async (key) => (await reader.get(key)).val));
        expect(values).toEqual([undefined, undefined, "old"]);
      }
      expect(api.responses).toEqual([]);
      expect(await users.remove("c")).toEqual({ val: undefined });
      expect(api.accepted).toHaveLength(1);
    },
  );

  it("does not turn the removal from another tier of a TieredStore into a write", async () => {
    const other = {
      name: "other",
      get: async () => ({}),
      set: vi.fn(async () => ({})),
      remove: vi.fn(async () => ({})),
    };
    await purging().set("user", "key", { ...entryOf("old"), freshUntil: 0 });
    await usersIn(new TieredStore(ctx, [purging(), other], { storeTimeout: "1m" })).swr(
      "key",
      () => undefined,
    );
    await ctx.drain();
    expect(other.remove.mock.calls).toEqual([["user", "key"]]);
    expect(other.set).not.toHaveBeenCalled();
    expect(api.responses).toEqual([]);
  });

  it("is not spent by fills during a key rotation, which still take away the older key's entry", async () => {
    const before = (await withEncryption(oldKey)).wrap(purging());
    const during = (await withEncryption(newKey, { previous: oldKey })).wrap(purging());
    await before.setMany("user", entriesOf(["a", "b"]));
    expect(await during.setMany("user", entriesOf(["a", "b"]))).toEqual({ val: undefined });
    expect((await before.getMany("user", ["a", "b"])).val).toEqual([undefined, undefined]);
    expect(api.responses).toEqual([]);
  });

  it("is not spent by a queued write that fails, which still takes away the old entry", async () => {
    const store = withWriteBehind({ delay: 0, timeout: "1m" }).wrap(purging());
    await purging().set("user", "key", entryOf("old"));
    vi.spyOn(here, "put").mockRejectedValue(new Error("Too large"));
    await store.set("user", "key", entryOf("new"));
    expect((await store.backgroundWork()).err?.code).toBe("store_failed");
    expect(await valueIn(purging(), "user", "key")).toBeUndefined();
    expect(api.responses).toEqual([]);
  });

  it("is spent on trying again the refused removal of a queued key", async () => {
    const store = withWriteBehind({ delay: 0, timeout: "1m" }).wrap(purging());
    api.callsLeft = 0;
    const [, removal] = await Promise.all([
      store.set("user", "key", entryOf(1)),
      store.remove("user", "key"),
    ]);
    expect(removal.err?.message).toBe("The purge was refused (HTTP 429)");
    await store.backgroundWork();
    api.callsLeft = 1;
    await store.set("user", "other", entryOf(2));
    await store.backgroundWork();
    expect(api.accepted).toHaveLength(1);
  });

  it("is not needed to take away a key that is gone while the circuit refuses writes", async () => {
    const store = withCircuitBreaker({ threshold: 1, cooldown: "1h", timeout: "1m" }).wrap(purging());
    await store.set("user", "key", { ...entryOf("old"), freshUntil: 0 });
    vi.spyOn(here, "put").mockRejectedValue(new Error("Full"));
    await store.set("user", "other", entryOf(1));
    expect((await store.set("user", "other", entryOf(1))).err?.code).toBe("circuit_open");
    await usersIn(store).swr("key", () => undefined);
    await ctx.drain();
    expect(await valueIn(purging(), "user", "key")).toBeUndefined();
    expect(api.responses).toEqual([]);
  });
});

describe("clear", () => {
  it("empties a namespace in other data centres with one call", async () => {
    moveTo(elsewhere);
    await local().setMany("user", entriesOf(["a", "b"]));
    await local().set("User", "a", entryOf("kept"));
    moveTo(here);
    expect(await purging().clear?.("user")).toEqual({ val: undefined });
    moveTo(elsewhere);
    expect((await local().getMany("user", ["a", "b"])).val).toEqual([undefined, undefined]);
    expect(await valueIn(local(), "User", "a")).toBe("kept");
    expect(api.accepted).toHaveLength(1);
  });

  it("resolves only once the purge has arrived here", async () => {
    api.isLagging = true;
    await purging().set("user", "key", entryOf("revoked"));
    const delays = skipWaits((nth) => nth === 3 && api.deliver());
    expect(await purging().clear?.("user")).toEqual({ val: undefined });
    expect(await valueIn(purging(), "user", "key")).toBeUndefined();
    expect(delays).toHaveLength(3);
  });

  it("reports a purge that is accepted but never arrives, within the default store timeout", async () => {
    api.isLagging = true;
    const delays = skipWaits();
    expect((await purging().clear?.("user"))?.err).toMatchObject({
      tier: "cloudflare",
      code: "store_timeout",
    });
    expect(delays.reduce((sum, delay) => sum + delay)).toBe(1550);
  });

  it("reports a refusal", async () => {
    const result = await purging({ cloudflareApiKey: "wrong" }).clear?.("user");
    expect(result?.err?.message).toBe("The purge was refused (HTTP 403)");
  });
});

describe("responses", () => {
  it.each([
    [1, 1],
    [1500.5, 2],
    [30 * 86_400_000, 2_592_000],
    [8e15, 1e9],
    [Infinity, 1e9],
  ])(
    "keeps an entry that is dead in %d ms for %d s, however short its fresh window",
    async (life, seconds) => {
      freezeClock();
      const put = vi.spyOn(here, "put");
      await local().set("user", "key", { ...entryOf(1, life), freshUntil: 0 });
      expect(put.mock.lastCall?.[1].headers.get("cache-control")).toBe(`max-age=${seconds}`);
    },
  );

  it("misses 50 expired entries, and reads each body", async () => {
    freezeClock();
    await local().setMany("user", entriesOf(keysUpTo(50)));
    vi.setSystemTime(Date.now() + 600_000);
    const match = vi.spyOn(here, "match");
    expect((await local().getMany("user", keysUpTo(50))).val).toEqual(Array(50).fill(undefined));
    expect(match.mock.settledResults.map(({ value }) => value.bodyUsed)).toEqual(Array(50).fill(true));
  });

  it("reads entries of format 1, and purges them by the tags that they carry", async () => {
    for (const { url, headers, body } of fixture) await here.put(url, new Response(body, { headers }));
    const store = purging({ domain: "cache.example.com" });
    for (const [key, entry] of FIXTURE_ENTRIES) expect((await store.get("user", key)).val).toEqual(entry);
    await store.remove("user", "Ann/é 1");
    await store.clear?.("user");
    expect(fixture.map(({ headers }) => headers["cache-tag"])).toContain(api.accepted.join());
  });
});
