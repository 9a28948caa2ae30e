import { createCache, invalidate, Namespace } from "cairn-cache";
import { withPrefix } from "cairn-cache/middleware";
import { MemoryStore } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { boundNamespaceOf } from "../../src/api/handle.ts";
import { compileGlob } from "../../src/engine/invalidation/glob.ts";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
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

const TAGS = { "org:1/a": ["red"], "org:1/b": ["red", "big"], "org:2/a": ["big"], "org*": [] };
const KEYS = Object.keys(TAGS);

describe("invalidate, in one isolate", () => {
  it.each([
    [{ tags: ["red"] }, ["org:2/a", "org*"]],
    [{ tags: ["red", "big"] }, ["org*"]],
    [{ tags: ["red", "big"], match: "all" }, ["org:1/a", "org:2/a", "org*"]],
    [{ tags: ["Red"] }, KEYS],
    [{ tags: [] }, KEYS],
    [{ tags: [], match: "all" }, KEYS],
    [{ prefix: "org:1" }, ["org:2/a", "org*"]],
    [{ prefix: "org*" }, KEYS.slice(0, 3)],
    [{ pattern: "org:?/a" }, ["org:1/b", "org*"]],
    [{ pattern: "*\\*" }, KEYS.slice(0, 3)],
    [{ pattern: "org" }, KEYS],
  ])("%j leaves %j, and what is written later", async (selector, left) => {
    const app = isolate([new MemoryStore()]);
    const fill = () => Promise.all(KEYS.map((key) => app.user.set(key, key, { tags: TAGS[key] })));
    await fill();
    expect(await app.user.invalidate(selector)).toStrictEqual({ val: undefined });
    expect((await app.user.getMany(KEYS)).val.filter(Boolean)).toEqual(left);
    expect((await Promise.all(KEYS.map(app.user.get))).flatMap(({ val }) => val ?? [])).toEqual(left);
    await fill();
    expect((await app.user.getMany(KEYS)).val).toEqual(KEYS);
  });

  it("touches no entry, however many it hits", async () => {
    const lower = Object.assign(new StagedStore(), { isLocal: true });
    const app = isolate([lower]);
    await app.user.set("a", 1, { tags: ["t"] });
    await app.user.invalidate({ tags: ["t"] });
    expect(lower.calls).toHaveLength(1);
    expect((await app.user.has("a")).val).toBe(false);
  });

  it("does not let a later caller wait for a load whose tag it has invalidated", async () => {
    const app = isolate();
    const origin = gate();
    const early = app.user.swr("a", () => origin, { tags: ["t"] });
    await pass();
    await app.user.invalidate({ tags: ["t"] });
    expect((await app.user.swr("a", () => "new", { tags: ["t"] })).val).toBe("new");
    origin.open("old");
    await early;
    expect((await app.user.get("a")).val).toBe("new");
  });

  it("does not serve a value whose loader names the tag only after the invalidation", async () => {
    const app = isolate();
    const origin = gate();
    app.user.swr("a", (_, load) => origin.then(() => load.set({ tags: ["t"] }) ?? "old"));
    await pass();
    await app.user.invalidate({ tags: ["t"] });
    const loader = vi.fn(() => "new");
    const late = [app.user.swr("a", loader), app.user.swr("a", loader)];
    await pass();
    origin.open();
    expect(await Promise.all(late)).toEqual(Array(2).fill({ val: "new" }));
    expect(loader).toHaveBeenCalledTimes(1);
  });

  it("leaves a load of another tag alone", async () => {
    const app = isolate();
    const origin = gate();
    app.user.swr("a", () => origin, { tags: ["other"] });
    await pass();
    await app.user.invalidate({ tags: ["t"] });
    const late = app.user.swr("a", down);
    origin.open("v");
    expect([await late, await app.user.get("a")]).toEqual(Array(2).fill({ val: "v" }));
  });

  it("forgets old invalidations without reviving anything, and keeps what is in use", async () => {
    const { user } = isolate();
    await user.set("revoked", 1, { tags: ["first"] });
    await user.set("hot", 1);
    await user.invalidate({ tags: ["first"] });
    for (let round = 0; round < 200; round++) {
      await user.invalidate({ tags: Array.from({ length: 100 }, (_, at) => `${round} ${at}`) });
      await user.get("hot");
    }
    expect((await user.getMany(["revoked", "hot"])).val).toEqual([undefined, 1]);
  });

  it("drops the logs of too many tenants without reviving anything", async () => {
    const memory = new MemoryStore();
    const tenant = (id) => isolate([], { stores: [withPrefix(`${id}`).wrap(memory)] }).user;
    await tenant(0).set("a", "revoked", { tags: ["t"] });
    for (let id = 0; id <= 10_000; id++) await tenant(id).invalidate({ tags: ["t"] });
    const logOf = (id) => boundNamespaceOf(tenant(id)).isolate.logs.find(boundNamespaceOf(tenant(id)).id);
    expect(new Set([0, 1, 9999, 10_000].map(logOf)).size).toBe(2);
    expect((await tenant(0).has("a")).val).toBe(false);
    await tenant(0).set("a", "new", { tags: ["t"] });
    expect((await tenant(0).get("a")).val).toBe("new");
  });

  it("reaches another bundled copy of the package on the same Map", async () => {
    const app = isolate();
    await app.user.set("a", "revoked", { tags: ["t"] });
    vi.resetModules();
    const copy = await import("cairn-cache");
    expect(copy.Namespace).not.toBe(Namespace);
    const other = copy.createCache({ user: new copy.Namespace({ stores: [new copy.MemoryStore(app)] }) });
    await other.user.invalidate({ tags: ["t"] });
    expect((await app.user.has("a")).val).toBe(false);
  });

  it("refuses, whole, where a store is shared, and names the store and the fix", async () => {
    const app = isolate([new CapableStore("redis")]);
    await app.user.set("a", 1, { tags: ["t"] });
    const { err } = await app.user.invalidate({ tags: ["t"] });
    expect(err).toMatchObject({
      code: "unsupported",
      tier: "redis",
      message: expect.stringMatching(/redis.*coordinator: new/),
    });
    expect((await app.user.has("a")).val).toBe(true);
  });

  it.each([
    undefined,
    {},
    "tag",
    { tags: "t" },
    { tag: ["t"] },
    { prefix: "a", pattern: "b" },
    { tags: ["t"], match: "every" },
    { prefix: null },
  ])("refuses the selector %j", async (selector) => {
    expect((await isolate().user.invalidate(selector)).err.code).toBe("invalid_argument");
  });

  it("covers every namespace of a cache, or none", async () => {
    const namespaces = { a: new Namespace(), b: new Namespace() };
    const cache = createCache(namespaces);
    const held = () => Promise.all([cache.a, cache.b].map(async ({ has }) => (await has("k")).val));
    for (const { set } of Object.values(cache)) await set("k", 1, { tags: ["t"] });

    const mixed = createCache({ ...namespaces, c: new Namespace({ stores: [new StagedStore("redis")] }) });
    expect((await invalidate(mixed, { tags: ["t"] })).err.tier).toBe("redis");
    expect(await held()).toEqual([true, true]);
    await cache.a.invalidate({ tags: ["t"] });
    expect(await held()).toEqual([false, true]);
    expect(await invalidate(cache, { tags: ["t"] })).toStrictEqual({ val: undefined });
    expect(await held()).toEqual([false, false]);
  });
});

describe("a pattern", () => {
  it("matches as the regular expression for it does", () => {
    const piece = fc.constantFrom("a", "b", "😀", "\n", "*", "?", "\\*", "\\\\", "[");
    const toSource = (each) => ({ "*": ".*", "?": ".", "[": "\\[" })[each] ?? each;
    const key = fc.string({ unit: fc.constantFrom("a", "b", "😀", "\n", "*", "\\", "["), maxLength: 5 });
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 5 }), key, (pieces, text) => {
        expect(compileGlob(pieces.join(""))(text)).toBe(
          new RegExp(`^${pieces.map(toSource).join("")}$`, "su").test(text),
        );
      }),
      { seed: 1, numRuns: 5000 },
    );
  });

  it("ends on the input that makes a backtracking matcher run for ever", () => {
    expect(compileGlob(`${"*a".repeat(500)}b`)("a".repeat(65_536))).toBe(false);
  });
});

describe("clear", () => {
  it("empties exactly this namespace in every tier", async () => {
    const lower = new CapableStore();
    const app = isolate([lower]);
    lower.write("user2", "a", entryOf(1));
    await app.user.set("a", 1);
    expect(await app.user.clear()).toStrictEqual({ val: undefined });
    expect([app.persistentMap.size, [...lower.rows.keys()]]).toEqual([0, ['["user2","a"]']]);
  });

  it("outlasts a load, a fill and a backfill that are in flight", async () => {
    const lower = new CapableStore();
    const app = isolate([lower]);
    lower.write("user", "backfill", entryOf("old"));
    const [origin, fill, clearing] = [gate(), lower.hold("set"), lower.hold("clear")];
    app.user.swr("load", () => origin);
    await app.user.swr("fill", () => "old");
    const cleared = app.user.clear();
    await pass(10);
    fill.open();
    await pass(10);
    const reading = lower.hold("get");
    app.user.get("backfill");
    await pass();
    clearing.open();
    await cleared;
    origin.open("old");
    reading.open();
    await pass();
    expect([app.persistentMap.size, lower.rows.size]).toEqual([0, 0]);
  });

  it("names a store that cannot clear, and one that fails to", async () => {
    expect((await isolate([new StagedStore("plain")]).user.clear()).err).toMatchObject({
      code: "unsupported",
      tier: "plain",
    });
    const lower = new CapableStore("broken");
    lower.once("clear", down);
    expect((await isolate([lower]).user.clear()).err).toMatchObject({ code: "store_failed", tier: "broken" });
  });

  it("covers a local store that has only three methods", async () => {
    const app = isolate([Object.assign(new StagedStore(), { isLocal: true })]);
    await app.user.set("a", 1);
    await app.user.clear();
    expect((await app.user.has("a")).val).toBe(false);
  });
});

describe.each([
  ["in one isolate", () => undefined],
  ["with a coordinator", (histories) => new TestCoordinator(async (...args) => histories.exchange(...args))],
])("expire with a selector, %s", (_, coordinatorOf) => {
  async function filled() {
    const events = [];
    const app = isolate([], {
      coordinator: coordinatorOf(new MemoryHistories()),
      onEvent: (event) => events.push(event),
    });
    for (const key of KEYS) await app.user.set(key, "old", { tags: TAGS[key] });
    const withStatus = async (status) => {
      const lookups = await Promise.all(KEYS.map((key) => app.user.lookup(key)));
      return KEYS.filter((_, at) => lookups[at].val.status === status);
    };
    return { user: app.user, withStatus, events };
  }

  it.each([
    [{ tags: ["red"] }, ["org:1/a", "org:1/b"]],
    [{ tags: ["red", "big"], match: "all" }, ["org:1/b"]],
    [{ prefix: "org:2" }, ["org:2/a"]],
    [{ pattern: "org:?/a" }, ["org:1/a", "org:2/a"]],
  ])("%j has %j served once more, and refreshed once", async (selector, expected) => {
    const { user, withStatus, events } = await filled();
    expect(await user.expire(selector)).toStrictEqual({ val: undefined });
    expect(events.at(-1)).toEqual({ namespace: "user", type: "expire", keys: [], selector });
    expect(await withStatus("stale")).toEqual(expected);

    const loader = vi.fn(() => "new");
    const reads = [...KEYS, ...KEYS].map((key) => user.swr(key, loader, { tags: TAGS[key] }));
    expect((await Promise.all(reads)).map(({ val }) => val)).toEqual(Array(8).fill("old"));
    await pass();
    expect(loader.mock.calls.map(([key]) => key)).toEqual(expected);
    expect(await withStatus("fresh")).toEqual(KEYS);
  });

  it.each([{ tags: ["red"] }, { prefix: "org:1" }])(
    "%j does not soften an invalidation before or after it",
    async (selector) => {
      for (const methods of [
        ["invalidate", "expire"],
        ["expire", "invalidate"],
      ]) {
        const { user, withStatus } = await filled();
        for (const method of methods) await user[method](selector);
        expect(await withStatus("miss")).toEqual(["org:1/a", "org:1/b"]);
      }
    },
  );

  it("is not undone by a refresh that began before it", async () => {
    const { user, withStatus } = await filled();
    const origin = gate();
    user.refresh("org:2/a", () => origin, { tags: ["big"] });
    await pass();
    await user.expire({ tags: ["big"] });
    origin.open("loaded too early");
    await pass();
    expect(await withStatus("stale")).toContain("org:2/a");
  });
});

describe("expire", () => {
  it("refuses a selector where a store is shared and there is no coordinator", async () => {
    expect((await isolate([new StagedStore("redis")]).user.expire({ tags: ["t"] })).err).toMatchObject({
      code: "unsupported",
      message: expect.stringMatching(/redis.*coordinator: new/),
    });
  });

  it("makes every tier's entry stale, so that the next swr loads", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    await app.user.set("a", "old");
    expect(await app.user.expire("a")).toStrictEqual({ val: undefined });
    expect((await isolate([lower]).user.lookup("a")).val.status).toBe("stale");
    expect((await app.user.swr("a", () => "new")).val).toBe("old");
    await pass();
    expect((await app.user.get("a")).val).toBe("new");
  });

  it("is not undone by a load that began before it, and creates nothing", async () => {
    const app = isolate([new StagedStore()]);
    const origin = gate();
    app.user.swr("a", () => origin);
    await pass();
    await app.user.expire("a");
    origin.open("old");
    await pass();
    expect((await app.user.lookup("a")).val.status).toBe("miss");
  });
});
