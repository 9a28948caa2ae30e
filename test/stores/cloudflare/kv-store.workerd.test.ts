import { createCache, DefaultStatefulContext, Namespace } from "cairn-cache";
import { CloudflareKVStore } from "cairn-cache/stores";
import { afterEach, expect, it, vi } from "vitest";
import fixture from "../../fixtures/v1/cloudflare-kv.json" with { type: "json" };
import { hostedKV } from "../../support/cloudflare-limits.ts";
import { describeStore } from "../../support/conformance.ts";
import {
  entriesOf,
  entryOf,
  FIXTURE_ENTRIES,
  freezeClock,
  keysUpTo,
  listedKeys,
  restoreGlobals,
  valueIn,
} from "../cache-api/staging.ts";
import { failing, KV, R2, watched } from "./bindings.ts";

afterEach(restoreGlobals);

describeStore("CloudflareKVStore", {
  create: () => new CloudflareKVStore({ kv: hostedKV(KV) }),
  capabilities: ["identity", "getMany", "setMany", "clear", "list"],
  bulkSize: 101,
  async damage(namespace, key, spoil) {
    const name = `cairn:${namespace}::${key}`;
    await KV.put(name, spoil((await KV.get(name)) as string));
  },
  broken: () => new CloudflareKVStore({ kv: failing(KV) }),
});

it("refuses what is not a KV binding, by name", () => {
  for (const wrong of [undefined, "CACHE", {}, R2]) {
    expect(() => new CloudflareKVStore({ kv: wrong as never })).toThrow(/^cairn-cache: kv must be a KV/);
  }
});

it.each([
  [5000, { expirationTtl: 60 }],
  [61_500.5, { expirationTtl: 62 }],
  [30 * 86_400_000, { expirationTtl: 2_592_000 }],
  [(2 ** 31 - 1) * 1000, { expirationTtl: 2 ** 31 - 1 }],
  [2 ** 31 * 1000, {}],
  [Infinity, {}],
])("stores an entry that is dead in %d ms with %j", async (life, options) => {
  const kv = watched(KV);
  freezeClock();
  expect(await new CloudflareKVStore({ kv }).set("ttl", "key", entryOf(1, life))).toEqual({ val: undefined });
  expect(kv.put.mock.lastCall?.[2]).toEqual(options);
});

it("lets an entry of 5 s expire on time, although KV keeps it for 60", async () => {
  const store = new CloudflareKVStore({ kv: KV });
  freezeClock();
  await store.set("brief", "key", entryOf(1, 5000));
  vi.setSystemTime(Date.now() + 4999);
  expect(await valueIn(store, "brief", "key")).toBe(1);
  vi.setSystemTime(Date.now() + 1);
  expect(await valueIn(store, "brief", "key")).toBeUndefined();
  expect(await KV.get("cairn:brief::key")).not.toBeNull();
});

it("counts a key in UTF-8 bytes, on both sides of the limit", async () => {
  const store = new CloudflareKVStore({ kv: KV });
  const room = 512 - "cairn:bytes::".length;
  const keys = ["k".repeat(room), "k".repeat(room + 1), "😀".repeat(200)];
  expect(await store.setMany("bytes", entriesOf(keys))).toEqual({ val: undefined });
  expect((await store.getMany("bytes", keys)).val?.map((entry) => entry?.value)).toEqual(keys);
});

it("refuses an entry over 25 MiB without sending it, and stores the others", async () => {
  const kv = watched(KV);
  const store = new CloudflareKVStore({ kv });
  const { err } = await store.setMany("size", [
    ["big", entryOf("€".repeat(9 * 2 ** 20))],
    ...entriesOf(["small"]),
  ]);
  expect(err).toMatchObject({
    code: "limit",
    tier: "cloudflare-kv",
    message: expect.stringContaining("25 MiB"),
  });
  expect(kv.put).toHaveBeenCalledOnce();
  expect(await valueIn(store, "size", "small")).toBe("small");
});

it("splits a bulk read whose answer would be over 25 MB", async () => {
  const kv = watched(KV);
  const store = new CloudflareKVStore({ kv });
  const big = entryOf("x".repeat(13 * 2 ** 20));
  await store.setMany("bulk", [["a", big], ["b", big], ...entriesOf(["c"])]);
  const { val } = await store.getMany("bulk", ["a", "b", "absent", "c"]);
  expect(val?.map((entry) => entry?.value.length)).toEqual([13 * 2 ** 20, 13 * 2 ** 20, undefined, 1]);
  expect(kv.get.mock.settledResults[0]?.type).toBe("rejected");
  await store.clear("bulk");
});

it("reads and then writes 500 cold keys in 505 of the 1,000 operations that a request has", async () => {
  const kv = watched(KV);
  const store = new CloudflareKVStore({ kv });
  const ctx = new DefaultStatefulContext();
  // The long timeout is for a busy machine.
  const { cold } = createCache({
    cold: new Namespace<string>(ctx, { stores: [store], fresh: "1m", stale: "5m", storeTimeout: "50s" }),
  });
  expect(await cold.swrMany(keysUpTo(500), (keys) => keys)).toEqual({ val: keysUpTo(500) });
  await ctx.drain();
  expect(Object.values(kv).flatMap(({ mock }) => mock.calls)).toHaveLength(505);
  expect(await listedKeys(store)).toEqual(expect.arrayContaining(keysUpTo(500)));
});

it("follows the cursor through short and empty pages", async () => {
  const kv = watched(KV);
  const store = new CloudflareKVStore({ kv });
  let calls = 0;
  kv.list.mockImplementation(async (options) =>
    ++calls % 4 === 2
      ? { keys: [], list_complete: false, cursor: options.cursor }
      : KV.list({ ...options, limit: 2 }),
  );
  await store.setMany("paged", entriesOf(keysUpTo(5)));
  await store.set("paged2", "other", entryOf(1));
  expect(await listedKeys(store, "paged")).toEqual(keysUpTo(5));
  await store.clear("paged");
  expect((await KV.list({ prefix: "cairn:paged" })).keys).toMatchObject([{ name: "cairn:paged2::other" }]);
});

it("leaves the application's own keys alone", async () => {
  await KV.put("user:1", "mine");
  await KV.put("user::1", "mine");
  const store = new CloudflareKVStore({ kv: KV });
  await store.set("user", "1", entryOf(1));
  await store.clear("user");
  expect([await KV.get("user:1"), await KV.get("user::1")]).toEqual(["mine", "mine"]);
});

it("reads and lists entries of format 1", async () => {
  for (const { key, value } of fixture) await KV.put(key, value);
  const store = new CloudflareKVStore({ kv: KV });
  for (const [key, entry] of FIXTURE_ENTRIES) expect((await store.get("user", key)).val).toEqual(entry);
  expect(await listedKeys(store, "user")).toEqual(FIXTURE_ENTRIES.map(([key]) => key));
});
