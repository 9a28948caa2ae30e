import { CacheApiStore } from "cairn-cache/stores";
import { expect, it } from "vitest";
import { hostedCache } from "../../support/cloudflare-limits.ts";
import { describeStore } from "../../support/conformance.ts";
import { entryOf, valueIn } from "./staging.ts";

describeStore("CacheApiStore in workerd", {
  create: () => new CacheApiStore({ cache: caches.open("conformance").then(hostedCache) }),
  capabilities: ["identity", "getMany", "setMany"],
  // The Cache API has no batches.
  bulkSize: 8,
});

it("offers nothing that needs keys(), which workerd declares but refuses", async () => {
  const cache = await caches.open("opened");
  await expect(async () => cache.keys()).rejects.toThrow("not implemented");
  const { clear, list, prune } = new CacheApiStore({ cache });
  expect([clear, list, prune]).toEqual([undefined, undefined, undefined]);
});

it("keeps named caches apart", async () => {
  const [one, two] = [
    new CacheApiStore({ cache: caches.open("one") }),
    new CacheApiStore({ cache: caches.open("two") }),
  ];
  await one.set("user", "key", entryOf(1));
  expect([await valueIn(one, "user", "key"), await valueIn(two, "user", "key")]).toEqual([1, undefined]);
  expect(one.identity).not.toBe(two.identity);
});
