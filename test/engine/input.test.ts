import { createCache, Err, Namespace, Ok, unwrap, withContext } from "cairn-cache";
import { describe, expect, it } from "vitest";
import { down, isolate, pass, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();

describe("wrong configuration", () => {
  it.each([
    [{ fresh: Number.NaN }, "fresh"],
    [{ fresh: -1 }, "fresh"],
    [{ fresh: "soon" }, "fresh"],
    [{ fresh: "" }, "fresh"],
    [{ fresh: undefined }, "fresh"],
    [{ stale: "-5m" }, "stale"],
    [{ stale: null }, "stale"],
    [{ recheckAfter: "often" }, "recheckAfter"],
    [{ stores: new StagedStore() }, "stores"],
    [{ stores: undefined }, "stores"],
    [{ stores: [Promise.resolve()] }, "stores"],
    [{ storeTimeout: 0 }, "storeTimeout"],
    [{ loadTimeout: "never" }, "loadTimeout"],
    [{ staleIfError: true }, "staleIfError"],
    [{ notFound: -1 }, "notFound"],
    [{ refreshAhead: {} }, "refreshAhead"],
    [{ jitter: 500 }, "jitter"],
    [{ sliding: true }, "sliding.maxAge"],
    [{ sliding: { maxAge: "1h", growth: 0.5 } }, "sliding.growth"],
    [{ version: {} }, "version"],
    [{ version: Number.NaN }, "version"],
    [{ schema: {} }, "schema"],
    [{ coordinator: {} }, "coordinator"],
    [{ onError: "log" }, "onError"],
    [{ onEvent: {} }, "onEvent"],
  ])("%o is a TypeError that names %s", (options, name) => {
    expect(() => new Namespace(options)).toThrow(TypeError);
    expect(() => new Namespace(options)).toThrow(name);
  });

  it("names what is no ctx, namespace or cache", () => {
    expect(() => new Namespace({ KV: {} }, {})).toThrow(/ctx must be/);
    expect(() => createCache({ user: {} })).toThrow(/user must be a Namespace/);
    expect(() => withContext(createCache({}), {})).toThrow(/ctx must be/);
    expect(() => withContext({ user: new Namespace() }, { waitUntil() {} })).toThrow(/createCache/);
  });

  it("lets a window that is left out make room for the other", () => {
    expect(() => [new Namespace({ fresh: "1h" }), new Namespace({ stale: "1s" })]).not.toThrow();
  });
});

describe("wrong arguments", () => {
  it.each([undefined, null, {}, true, Symbol("key"), 1n])(
    "the key %o is an err in every method",
    async (key) => {
      const { user } = isolate();
      const results = await Promise.all([
        ...["get", "has", "remove", "lookup", "expire"].map((method) => user[method](key)),
        ...["swr", "refresh"].map((method) => user[method](key, down)),
        user.set(key, 1),
        user.getMany([key]),
        user.setMany([[key, 1]]),
        user.swrMany([key], down),
      ]);
      for (const { err } of results)
        expect(err).toMatchObject({ code: "invalid_argument", message: expect.stringMatching(/key/) });
    },
  );

  it("takes a number for its text", async () => {
    const { user } = isolate();
    await user.set(42, "v");
    expect([await user.get("42"), await user.get(42)]).toEqual([{ val: "v" }, { val: "v" }]);
    expect((await user.swr(7, (key) => typeof key)).val).toBe("string");
  });

  it("takes keys of 65,536 characters and 128 tags, and no more", async () => {
    const { user } = isolate();
    const tags = Array.from({ length: 129 }, (_, at) => `t${at}`);
    expect(await user.set("k".repeat(65_536), 1, { tags: tags.slice(1) })).toStrictEqual({ val: undefined });
    expect((await user.get("k".repeat(65_537))).err).toMatchObject({
      code: "limit",
      message: expect.stringMatching(/65,536/),
    });
    expect((await user.set("a", 1, { tags })).err).toMatchObject({
      code: "limit",
      message: expect.stringMatching(/128/),
    });
  });

  it.each([
    { fresh: Number.NaN },
    { stale: -1 },
    { tags: "one" },
    { tags: [1] },
    60_000,
    { stale: () => Number.NaN },
  ])("the options %o are an err that leaves the old value", async (options) => {
    const { user } = isolate();
    await user.set("a", "old");
    expect((await user.set("a", "new", options)).err.code).toBe("invalid_argument");
    expect((await user.swr("b", () => 1, options)).err.code).toBe("invalid_argument");
    expect((await user.get("a")).val).toBe("old");
  });

  it("returns a value whose loader asked for what cannot be stored, and reports why", async () => {
    const app = isolate();
    expect(await app.user.swr("a", (_, load) => load.set({ fresh: "soon" }) ?? "v")).toStrictEqual({
      val: "v",
    });
    expect((await app.user.has("a")).val).toBe(false);
    expect(app.errors).toMatchObject([{ code: "invalid_argument", message: expect.stringMatching(/fresh/) }]);
  });

  it("refuses a loader that is no function, and a list that is no array", async () => {
    const { user } = isolate();
    expect((await user.swr("a")).err.message).toMatch(/loader/);
    expect((await user.getMany("abc")).err.message).toMatch(/keys must be an array/);
    expect((await user.setMany(["ab"])).err.message).toMatch(/entries must be an array/);
  });

  it("removes nothing if one key of a list is wrong", async () => {
    const { user } = isolate();
    await user.set("a", 1);
    expect((await user.remove(["a", null])).err.code).toBe("invalid_argument");
    await pass();
    expect((await user.has("a")).val).toBe(true);
  });
});

it("has methods that work detached", async () => {
  const { set, get, has, swr, remove, lookup, getMany } = isolate().user;
  await set("a", 1);
  expect((await Promise.all([get("a"), has("a"), swr("a", down), getMany(["a"])])).map(unwrap)).toEqual([
    1,
    true,
    1,
    [1],
  ]);
  await remove("a");
  expect((await lookup("a")).val.status).toBe("miss");
});

it("unwraps a value, and throws an err", () => {
  const err = new Error("no");
  expect(unwrap(Ok(0))).toBe(0);
  expect(() => unwrap(Err(err))).toThrow(err);
});
