import * as first from "cairn-cache";
import { beforeAll, expect, it, vi } from "vitest";
import { down, gate } from "../support/staging.ts";

// Next.js and hot reloads evaluate the package several times in one process, while a cache lives on `globalThis`.

let second = first;
let observe = {};

beforeAll(async () => {
  vi.resetModules();
  second = await import("cairn-cache");
  observe = await import("cairn-cache/observe");
  expect(second.createCache).not.toBe(first.createCache);
});

const newCache = () => first.createCache({ user: new first.Namespace() });

it("invalidates a cache of another copy", async () => {
  const cache = newCache();
  await cache.user.set("a", "revoked", { tags: ["t"] });
  expect(await second.invalidate(cache, { tags: ["t"] })).toStrictEqual({ val: undefined });
  expect((await cache.user.has("a")).val).toBe(false);
});

it("gives a cache of another copy a context", async () => {
  const ctx = { waitUntil: vi.fn() };
  const cache = newCache();
  await second.withContext(cache, ctx).user.swr("a", () => "v");
  expect(ctx.waitUntil).toHaveBeenCalled();
  expect((await cache.user.get("a")).val).toBe("v");
});

it("makes a cache of another copy's namespaces, subclasses included", async () => {
  class Shouting extends first.Namespace {
    get(name, key) {
      return super.get(name, key.toUpperCase());
    }
  }
  await using cache = second.createCache({ plain: new first.Namespace(), shouting: new Shouting() });
  await Promise.all([cache.plain.set("a", 1), cache.shouting.set("A", 2)]);
  expect([await cache.plain.get("a"), await cache.shouting.get("a")]).toEqual([{ val: 1 }, { val: 2 }]);
  expect(() => second.withContext(cache, { waitUntil() {} })).toThrow(/shouting must be a plain Namespace/);
});

it("memoizes, warms, inspects and checks a cache of another copy", async () => {
  const cache = newCache();
  expect(await second.memoize(cache.user, (n) => n * 2, { name: "double" })(2)).toBe(4);
  expect((await second.warm(cache.user, ["a"], () => "v")).loaded).toBe(1);
  expect((await observe.inspect(cache.user, "a")).tiers).toMatchObject([{ state: "fresh" }]);
  expect((await observe.health(cache)).ok).toBe(true);
});

it("shares a load with, and is heard by, a namespace of another copy on the same Map", async () => {
  const persistentMap = new Map();
  const [one, other] = [first, second].map(
    (copy) =>
      copy.createCache({ user: new copy.Namespace({ stores: [new copy.MemoryStore({ persistentMap })] }) })
        .user,
  );
  const origin = gate();
  const calls = [one.swr("a", () => origin), other.swr("a", down)];
  await other.remove("a");
  origin.open("revoked");
  expect(await Promise.all(calls)).toEqual(Array(2).fill({ val: "revoked" }));
  expect((await one.has("a")).val).toBe(false);
});

it("knows another copy's errors and namespaces by instanceof, but not as a subclass", async () => {
  const { err } = await newCache().user.swr("a", down);
  class Special extends second.CacheError {}
  expect(err).toBeInstanceOf(second.CacheError);
  expect(err).not.toBeInstanceOf(Special);
  expect(new Special({ tier: "", key: "", message: "" })).toBeInstanceOf(Special);
  expect(new first.Namespace()).toBeInstanceOf(second.Namespace);
  for (const other of [new Error(), null, "text"]) expect(other).not.toBeInstanceOf(second.CacheError);
});

it("keeps the code of another copy's refusal", async () => {
  const cache = newCache();
  const limited = second.limitLoader(() => gate(), { concurrency: 1, queue: 0 });
  limited("busy");
  expect((await cache.user.swr("a", limited)).err.code).toBe("overloaded");
});
