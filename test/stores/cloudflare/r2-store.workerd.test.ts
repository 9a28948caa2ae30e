import { CloudflareR2Store } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import fixture from "../../fixtures/v1/cloudflare-r2.json" with { type: "json" };
import { hostedR2 } from "../../support/cloudflare-limits.ts";
import { describeStore } from "../../support/conformance.ts";
import {
  entriesOf,
  entryOf,
  FIXTURE_ENTRIES,
  freezeClock,
  keysUpTo,
  listedKeys,
  restoreGlobals,
  skipWaits,
  valueIn,
} from "../cache-api/staging.ts";
import { failing, KV, R2, watched } from "./bindings.ts";

const objectKeys = async () => (await R2.list()).objects.map(({ key }) => key);

let bucket: ReturnType<typeof watched>;
let store: CloudflareR2Store;
beforeEach(async () => {
  await R2.delete(await objectKeys());
  bucket = watched(R2);
  store = new CloudflareR2Store({ bucket });
});
afterEach(restoreGlobals);

describeStore("CloudflareR2Store", {
  create: () => new CloudflareR2Store({ bucket: hostedR2(R2) }),
  capabilities: ["identity", "getMany", "setMany", "clear", "list", "prune"],
  // R2's batches and pages hold 1,000, and have quicker tests below.
  bulkSize: 8,
  async damage(namespace, key, spoil) {
    const name = `cairn/${namespace}::${key}`;
    await R2.put(name, spoil((await (await R2.get(name))?.text()) as string));
  },
  broken: () => new CloudflareR2Store({ bucket: failing(R2) }),
});

/** Writes entries, and moves the clock to the moment they are dead. */
async function leaveDead(keys: string[]) {
  freezeClock();
  await store.setMany("user", entriesOf(keys, 1000));
  vi.setSystemTime(Date.now() + 1000);
}

it("refuses what is not an R2 binding, by name", () => {
  for (const wrong of [undefined, "BUCKET", {}, KV]) {
    expect(() => new CloudflareR2Store({ bucket: wrong as never })).toThrow(
      /^cairn-cache: bucket must be an R2/,
    );
  }
});

it("keeps keys and namespaces apart that hosted R2 would normalize to one", async () => {
  const spellings = ["\u00e9", "e\u0301"];
  for (const namespace of spellings) await store.setMany(namespace, entriesOf(spellings));
  expect(new Set((await objectKeys()).map((key) => key.normalize("NFC"))).size).toBe(4);
});

it("stays within 1,024 bytes for keys that escaping triples", async () => {
  const keys = [335, 336, 337, 338, 1024].map((length) => " ".repeat(length));
  expect(await store.setMany(" ", entriesOf(keys))).toEqual({ val: undefined });
  expect(await listedKeys(store, " ")).toEqual(keys);
});

it("deletes 1,000 keys a call", async () => {
  await store.remove("user", keysUpTo(1001));
  expect(bucket.delete.mock.calls.map(([keys]) => keys.length)).toEqual([1000, 1]);
});

it("misses 50 expired entries, and reads each body", async () => {
  await leaveDead(keysUpTo(50));
  expect((await store.getMany("user", keysUpTo(50))).val).toEqual(Array(50).fill(undefined));
  expect(bucket.get.mock.settledResults.map(({ value }) => value.bodyUsed)).toEqual(Array(50).fill(true));
});

it.each(["(10001)", "(10043)", "(10054)"])("repeats a write that failed with %s", async (code) => {
  skipWaits();
  bucket.put.mockRejectedValueOnce(new Error(`put: Please try again. ${code}`));
  expect(await store.set("user", "key", entryOf(1))).toEqual({ val: undefined });
  expect(await valueIn(store, "user", "key")).toBe(1);
});

it("follows the cursor through short pages to prune, list and clear", async () => {
  bucket.list.mockImplementation((options) => R2.list({ ...options, limit: 2 }));
  await leaveDead(["a", "b", "c", "d", "e"]);
  await store.setMany("user", entriesOf(keysUpTo(5)));
  expect(await store.prune()).toEqual({ val: 5 });
  expect(await listedKeys(store, "user")).toEqual(keysUpTo(5));
  await store.clear("user");
  expect(await objectKeys()).toEqual([]);
});

it("leaves objects that it did not write alone", async () => {
  const customMetadata = { "cairn-stale-until": "0" };
  for (const key of ["cairn/user:100%", "cairn/user:a b", "user::1"])
    await R2.put(key, "mine", { customMetadata });
  await R2.put("cairn/notes.txt", "mine");
  expect(await listedKeys(store)).toEqual([]);
  expect(await store.prune()).toEqual({ val: 0 });
  expect(await store.clear("user")).toEqual({ val: undefined });
  expect(await objectKeys()).toHaveLength(4);
});

describe("prune", () => {
  it("downloads no value, and deletes in batches", async () => {
    await leaveDead(keysUpTo(21));
    expect(await store.prune()).toEqual({ val: 21 });
    expect(bucket.get).not.toHaveBeenCalled();
    expect(bucket.delete).toHaveBeenCalledTimes(2);
    expect(await objectKeys()).toEqual([]);
  });

  it("spares an entry that was rewritten after the listing, and does not count one that went", async () => {
    await leaveDead(["dead", "rewritten", "removed"]);
    bucket.list.mockImplementationOnce(async (options) => {
      const page = await R2.list(options);
      await store.set("user", "rewritten", entryOf("new"));
      await store.remove("user", "removed");
      return page;
    });
    expect(await store.prune()).toEqual({ val: 1 });
    expect(await objectKeys()).toEqual(["cairn/user::rewritten"]);
  });

  it("carries on where a run that failed left off", async () => {
    await leaveDead(keysUpTo(21));
    bucket.delete
      .mockImplementationOnce((keys) => R2.delete(keys))
      .mockRejectedValueOnce(new Error("Too many subrequests"));
    expect((await store.prune()).err?.code).toBe("store_failed");
    expect(await store.prune()).toEqual({ val: 1 });
  });
});

it("reads, lists and keeps entries of format 1", async () => {
  for (const { key, body, customMetadata } of fixture) await R2.put(key, body, { customMetadata });
  expect(await store.prune()).toEqual({ val: 0 });
  for (const [key, entry] of FIXTURE_ENTRIES) expect((await store.get("user", key)).val).toEqual(entry);
  expect(await listedKeys(store, "user")).toEqual(FIXTURE_ENTRIES.map(([key]) => key));
});
