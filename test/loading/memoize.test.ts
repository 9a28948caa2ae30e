import { CacheError, createCache, limitLoader, memoize, Namespace, until } from "cairn-cache";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { down, gate, isolate, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";
import { fleet, SETUPS } from "./setups.ts";

useFakeClock();

/** A function whose result tells how often it has been called. */
function counter() {
  let calls = 0;
  return (..._args: unknown[]) => ++calls;
}

describe.each(SETUPS)("memoize %s", (_, start) => {
  it("calls the function once for 100 callers, each of which wraps it anew", async () => {
    const app = start();
    const add = vi.fn(async (a, b) => a + b);
    const sums = Array.from({ length: 100 }, () => memoize(app.user, add, { name: "add" })(1, 2));
    expect(await Promise.all(sums)).toEqual(Array(100).fill(3));
    expect(await memoize(app.user, add, { name: "add" })(1, 2)).toBe(3);
    expect(add.mock.calls).toEqual([[1, 2]]);
  });

  it("keeps apart two closures with the same source text", async () => {
    const { user } = start();
    const forTenant = (tenant: string) => memoize(user, (id) => `${tenant} ${id}`, { name: tenant });
    expect([await forTenant("acme")(1), await forTenant("globex")(1)]).toEqual(["acme 1", "globex 1"]);
  });

  it("invalidates and refreshes only the call that is named", async () => {
    const count = memoize(start().user, counter(), { name: "count" });
    expect([await count("a"), await count("b")]).toEqual([1, 2]);
    await count.invalidate("a");
    expect([await count("a"), await count("b")]).toEqual([3, 2]);
    expect(await count.refresh("b")).toBe(4);
    expect([await count("a"), await count("b")]).toEqual([3, 4]);
  });

  it("does not keep what a call in flight brings after an invalidate", async () => {
    const origin = gate();
    const fn = vi.fn().mockReturnValueOnce(origin).mockReturnValue("new");
    const find = memoize(start().user, fn, { name: "find" });
    const early = find("a");
    await pass();
    await find.invalidate("a");
    origin.open("old");
    expect([await early, await find("a")]).toEqual(["old", "new"]);
  });

  it("has windows of its own", async () => {
    const count = memoize(start().user, counter(), { name: "count", fresh: "1m", stale: until("hour") });
    await count();
    await pass(59_999);
    expect(await count()).toBe(1);
    await pass(1);
    expect(await count()).toBe(1);
    await pass();
    expect(await count()).toBe(2);
    vi.setSystemTime(START + 3_600_000);
    expect(await count()).toBe(3);
  });

  it("gives undefined, and remembers it only for notFound", async () => {
    for (const [options, calls] of [
      [{}, 2],
      [{ notFound: 500 }, 1],
    ] as const) {
      const fn = vi.fn(() => undefined);
      const find = memoize(start(options).user, fn, { name: "find" });
      expect([await find(), await find()]).toEqual([undefined, undefined]);
      expect(fn).toHaveBeenCalledTimes(calls);
    }
  });

  it.each([
    new RangeError("no"),
    "text",
    undefined,
    null,
    { status: 404 },
    new CacheError({ code: "overloaded", message: "busy", key: "", tier: "cache" }),
    new CacheError({ code: "load_failed", message: "nested", key: "", tier: "cache", cause: 1 }),
  ])("throws the very thing that the function threw: %s", async (thrown) => {
    const fn = vi.fn(() => Promise.reject(thrown));
    const fail = memoize(start().user, fn, { name: "fail" });
    for (const outcome of await Promise.allSettled([fail(), fail()])) {
      expect(outcome.status === "rejected" && [outcome.reason === thrown]).toEqual([true]);
    }
    await expect(fail.refresh()).rejects.toBe(thrown);
    expect(fn).toHaveBeenCalledTimes(2);
  });
});

describe("memoize", () => {
  it("leaves out of the key what `key` leaves out, and passes the newest of it", async () => {
    const fn = vi.fn((db, id) => `${db()} ${id}`);
    const find = memoize(isolate().user, fn, { name: "find", key: (_, id) => ["user", { id }] });
    expect([await find(() => "first", 1), await find(() => "second", 1)]).toEqual(["first 1", "first 1"]);
    await find.invalidate(down, 1);
    expect(await find(() => "third", 1)).toBe("third 1");
  });

  it("invalidates a call whose optional argument was passed as undefined", async () => {
    const fn = vi.fn(counter());
    const count = memoize(isolate().user, fn, { name: "count" });
    await count("a", undefined);
    await count.invalidate("a");
    expect(await count("a", undefined)).toBe(2);
    expect(fn.mock.calls).toStrictEqual([["a"], ["a"]]);
  });

  it.each([
    [["org:1"], [3, 4]],
    [(org: number) => [`org:${org}`], [3, 2]],
  ])("tags with %o", async (tags, after) => {
    const { user } = isolate();
    const count = memoize(user, counter(), { name: "count", tags: tags as never });
    await Promise.all([count(1), count(2)]);
    await user.invalidate({ tags: ["org:1"] });
    expect([await count(1), await count(2)]).toEqual(after);
  });

  it("shares loads, invalidations and tags across a fleet", async () => {
    const start = fleet();
    const fn = counter();
    const apps = [start(), start()];
    const [here, there] = apps.map(({ user }) => memoize(user, fn, { name: "count", tags: (id) => [id] }));
    const both = Promise.all([here("a"), there("a")]);
    await pass(100);
    expect(await both).toEqual([1, 1]);
    await here.invalidate("a");
    expect(await there("a")).toBe(2);
    await pass();
    await apps[0].user.invalidate({ tags: ["a"] });
    expect(await there("a")).toBe(3);
  });

  it("throws when a removal fails, and keeps the entry when a refresh does", async () => {
    const store = new StagedStore();
    const fn = vi.fn().mockReturnValueOnce("kept").mockImplementation(down);
    const find = memoize(isolate([store]).user, fn, { name: "find" });
    await find();
    await expect(find.refresh()).rejects.toThrow("origin down");
    expect(await find()).toBe("kept");
    store.once("remove", down);
    await expect(find.invalidate()).rejects.toMatchObject({ code: "store_failed", tier: "staged" });
  });

  it("throws the cache's own error for a timeout, a refusal, or a value that fails the schema", async () => {
    const { user } = isolate([], { loadTimeout: 100, schema: z.string() });
    await expect(memoize(user, () => 1, { name: "wrong" })()).rejects.toMatchObject({
      code: "invalid_value",
    });
    const hang = memoize(user, limitLoader(gate, { concurrency: 1, queue: 0 }), { name: "hang" });
    const outcomes = Promise.all([hang(1), hang(2)].map((call) => call.catch(({ code }) => code)));
    await pass(100);
    expect(await outcomes).toEqual(["load_timeout", "overloaded"]);
  });

  it("stores nothing for a caller that changes an argument before the function has run", async () => {
    const search = memoize(isolate([new StagedStore()]).user, ({ page }) => `page ${page}`, {
      name: "search",
    });
    const query = { page: 1 };
    const first = search(query);
    query.page = 2;
    await expect(first).rejects.toThrow("search had its arguments changed before it ran");
    expect(await search({ page: 1 })).toBe("page 1");
  });

  it.each([
    [{ key: () => {} }, "got undefined from its key option"],
    [{ key: async () => 1 }, "key(…), an instance of Promise"],
    [{ tags: () => {} }, "got no array from its tags option"],
    [{ tags: () => [1] }, "a tag must be a string"],
  ])("refuses a call when %o", async (options, message) => {
    const call = memoize(isolate().user, down, { name: "find", ...options } as never)();
    await expect(call).rejects.toMatchObject({ code: "invalid_argument" });
    await expect(call).rejects.toThrow(message);
  });

  it.each([
    [undefined, "name"],
    [{ name: "" }, "name"],
    [{ name: "a", key: "id" }, "key"],
    [{ name: "a", tags: "users" }, "tags"],
    [{ name: "a", fresh: "soon" }, "fresh"],
    [{ name: "a", stale: -1 }, "stale"],
  ])("refuses the options %o at once", (options, option) => {
    const build = () => memoize(isolate().user, down, options as never);
    expect(build).toThrow(TypeError);
    expect(build).toThrow(`cairn-cache: ${option} must be`);
  });

  it("refuses what is no namespace, and what is no function", () => {
    expect(() => memoize(isolate() as never, down, { name: "a" })).toThrow("the namespace must be");
    expect(() => memoize(isolate().user, {} as never, { name: "a" })).toThrow("must be a function");
  });
});

describe("memoize, with arguments so long that they are hashed", () => {
  const long = "x".repeat(100_000);

  /** Holds back each real digest until the test lets it end. */
  function holdDigests() {
    const real = crypto.subtle.digest.bind(crypto.subtle);
    const held: ReturnType<typeof gate>[] = [];
    const spy = vi.spyOn(crypto.subtle, "digest").mockImplementation((...args) => {
      held.push(gate());
      return held.at(-1).then(() => real(...args));
    });
    onTestFinished(() => spy.mockRestore());
    return held;
  }

  it("tells apart arguments that differ only at their end", async () => {
    const count = memoize(isolate().user, counter(), { name: "count" });
    expect([await count(`${long}a`), await count(`${long}b`), await count(`${long}a`)]).toEqual([1, 2, 1]);
  });

  it.each([0, 1, 2])("keeps the order of calls when only digest %i ever ends", async (first) => {
    const { user } = isolate();
    const fn = counter();
    const count = () => memoize(user, fn, { name: "count" });
    await count()(long);
    const digests = holdDigests();
    const calls = Promise.all([count()(long), count().invalidate(long), count()(long)]);
    digests[first].open();
    expect(await calls).toEqual([1, undefined, 2]);
  });

  it("throws when a digest fails, and works again afterwards", async () => {
    const count = memoize(isolate().user, counter(), { name: "count" });
    const digests = holdDigests();
    const failing = count(long);
    digests[0].fail(new Error("no crypto"));
    await expect(failing).rejects.toThrow("no crypto");
    const working = count(long);
    digests[1].open();
    expect(await working).toBe(1);
  });
});

it.each([
  [{ sort: { name: 1, price: 1 } }, { sort: { price: 1, name: 1 } }],
  [new Set([1, 2]), new Set([2, 1])],
  [new Map(Object.entries({ a: 1, b: 1 })), new Map(Object.entries({ b: 1, a: 1 }))],
])(
  "tells %o from its reverse only with ordered, which shares no entry with the default",
  async (one, other) => {
    const { results } = createCache({ results: new Namespace() });
    const count = counter();
    const [plain, ordered] = [false, true].map((ordered) =>
      memoize(results, count, { name: "find", ordered }),
    );
    expect([await plain(other), await plain(one)]).toEqual([1, 1]);
    expect([await ordered(one), await ordered(other), await ordered(one)]).toEqual([2, 3, 2]);
  },
);

it("runs its own call for a caller that joined one whose signal aborted", async () => {
  const { results } = createCache({ results: new Namespace({ onError() {} }) });
  const answer = Promise.withResolvers();
  const fetchPage = async (signal) => {
    await answer.promise;
    signal.throwIfAborted();
    return "page";
  };
  const page = memoize(results, fetchPage, { name: "page", key: () => "home" });
  const leaving = new AbortController();
  const calls = Promise.allSettled([page(leaving.signal), page(new AbortController().signal)]);
  await pass(0);
  leaving.abort();
  answer.resolve();
  expect(await calls).toMatchObject([{ reason: { name: "AbortError" } }, { value: "page" }]);
});
