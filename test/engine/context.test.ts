import { CacheError, createCache, DefaultStatefulContext, Err, Namespace, withContext } from "cairn-cache";
import { afterEach, describe, expect, it, vi } from "vitest";
import { down, gate, isolate, pass, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
});

/** Leaves a refresh of `cache.user` in flight, and gives the means to end it. */
async function startRefresh(cache) {
  const origin = gate();
  await cache.user.set("a", "old", { fresh: 0 });
  await cache.user.swr("a", () => origin);
  return { open: origin.open, fail: origin.fail };
}

async function expectToWaitFor(origin, wait) {
  const done = vi.fn();
  wait().then(done);
  await pass(100);
  expect(done).not.toHaveBeenCalled();
  origin.open("new");
  await pass();
  expect(done).toHaveBeenCalled();
}

class StrictContext {
  #work = [];
  waitUntil(work) {
    this.#work.push(work);
  }
  drain = () => Promise.all(this.#work);
}

describe("background work", () => {
  it("goes through waitUntil, called as a method", async () => {
    const ctx = new StrictContext();
    await expectToWaitFor(await startRefresh(createCache({ user: new Namespace(ctx, {}) })), ctx.drain);
  });

  it("is all handed over before a stale hit is answered, the refresh's write included", async () => {
    const ctx = new StrictContext();
    const store = new StagedStore();
    const origin = await startRefresh(createCache({ user: new Namespace(ctx, { stores: [store] }) }));
    const fill = store.hold("set");
    setTimeout(origin.open, 50, "new");
    await expectToWaitFor(fill, ctx.drain);
  });

  it("goes on when waitUntil throws", async () => {
    const cache = createCache({ user: new Namespace({ waitUntil: down }) });
    (await startRefresh(cache)).open("new");
    await pass();
    expect(await cache.user.get("a")).toStrictEqual({ val: "new" });
  });

  it("goes to the ctx of a view, which shares the cache's values", async () => {
    const original = { waitUntil: vi.fn() };
    const cache = createCache({ user: new Namespace(original, {}) });
    const ctx = new StrictContext();
    await expectToWaitFor(await startRefresh(withContext(cache, ctx)), ctx.drain);
    expect(original.waitUntil).not.toHaveBeenCalled();
    expect((await cache.user.get("a")).val).toBe("new");
  });

  it.each(["@vercel/request-context", "@next/request-context"])(
    "goes to %s when there is no ctx",
    async (name) => {
      const ctx = new StrictContext();
      vi.stubGlobal(Symbol.for(name), { get: () => ctx });
      await expectToWaitFor(await startRefresh(createCache({ user: new Namespace() })), ctx.drain);
    },
  );

  it("is awaited by drain, with the fill that it adds", async () => {
    const ctx = new DefaultStatefulContext();
    const store = new StagedStore();
    const origin = await startRefresh(createCache({ user: new Namespace(ctx, { stores: [store] }) }));
    const fill = store.hold("set");
    setTimeout(origin.open, 50, "new");
    await expectToWaitFor(fill, () => ctx.drain());
    expect(store.entry("a").value).toBe("new");
  });

  it("does not make drain reject", async () => {
    const ctx = new DefaultStatefulContext();
    ctx.waitUntil(Promise.reject(new Error("the user's own")));
    await expect(ctx.drain()).resolves.toBeUndefined();
  });

  it("is awaited at the end of an `await using` block", async () => {
    const built = createCache({ user: new Namespace(), unused: new Namespace() });
    await expectToWaitFor(await startRefresh(built), async () => {
      await using cache = built;
      expect(Object.keys(cache)).toEqual(["user", "unused"]);
    });
  });

  it("reports to console.error by default", async () => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    (await startRefresh(createCache({ user: new Namespace() }))).fail(new Error("no"));
    await pass();
    expect(logged.mock.calls).toMatchObject([[{ code: "load_failed" }]]);
  });

  it("does not log each call that an open circuit refuses", async () => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    const store = new StagedStore();
    store.once("get", () =>
      Err(new CacheError({ tier: "t", key: "a", message: "open", code: "circuit_open" })),
    );
    expect(await createCache({ user: new Namespace({ stores: [store] }) }).user.swr("a", () => 1)).toEqual({
      val: 1,
    });
    expect(logged).not.toHaveBeenCalled();
  });

  it.each([down, async () => down()])("is not harmed by listeners that throw or reject", async (listener) => {
    const app = isolate([], { onError: listener, onEvent: listener });
    (await startRefresh(app)).fail(new Error("no"));
    await pass();
    expect(await app.user.get("a")).toStrictEqual({ val: "old" });
  });
});

describe("when a library has replaced Promise", () => {
  it("fills report no error, and drain waits for them", async () => {
    vi.stubGlobal("Promise", class ZoneAwarePromise extends Promise {});
    const [ctx, store, onError] = [new DefaultStatefulContext(), new StagedStore(), vi.fn()];
    const fill = store.hold("set");
    await createCache({ user: new Namespace(ctx, { stores: [store], onError }) }).user.swr("a", () => "v");
    await expectToWaitFor(fill, () => ctx.drain());
    expect([store.entry("a").value, onError.mock.calls]).toEqual(["v", []]);
  });
});

describe("onEvent", () => {
  it("hears each read, load, write and failure once", async () => {
    const events = [];
    const app = isolate([], { onEvent: (event) => events.push(event) });
    const origin = gate();
    const calls = [app.user.swr("a", () => origin), app.user.swr("a", down)];
    await pass(40);
    origin.open(1);
    await Promise.all(calls);
    await app.user.get("a");
    await app.user.expire("a");
    await app.user.swr("a", down);
    await pass();
    await app.user.set("a", 2);
    await app.user.remove(["a", "b"]);
    await app.user.invalidate({ tags: ["t"] });
    await app.user.clear();
    const err = app.errors[0];
    expect(events).toEqual(
      [
        { type: "miss", key: "a" },
        { type: "miss", key: "a" },
        { type: "load", keys: ["a"], background: false, latency: 40 },
        { type: "join", key: "a" },
        { type: "hit", key: "a", tier: "memory", status: "fresh" },
        { type: "expire", keys: ["a"] },
        { type: "hit", key: "a", tier: "memory", status: "stale" },
        { type: "load", keys: ["a"], background: true, latency: 0, err },
        { type: "error", err },
        { type: "set", keys: ["a"] },
        { type: "remove", keys: ["a", "b"] },
        { type: "invalidate", selector: { tags: ["t"] } },
        { type: "invalidate", selector: { prefix: "" } },
      ].map((event) => ({ namespace: "user", ...event })),
    );
  });
});
