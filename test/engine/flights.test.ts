import { createCache, DefaultStatefulContext, Namespace } from "cairn-cache";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { boundNamespaceOf } from "../../src/api/handle.ts";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { down, entryOf, gate, isolate, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();

describe("one load", () => {
  it("serves 100 callers, each with a cache of its own, by one read of the lower tier and one load", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    const [reading, origin] = [lower.hold("get"), gate()];
    const loader = vi.fn(() => origin);
    const calls = [];
    for (let caller = 0; caller < 100; caller++) {
      calls.push(app.user.swr("a", loader));
      if (caller === 50) reading.open();
      await pass(1);
    }
    origin.open("v");
    expect(await Promise.all(calls)).toStrictEqual(Array(100).fill({ val: "v" }));
    expect([loader.mock.calls.length, lower.count("get"), lower.count("set")]).toEqual([1, 1, 1]);
  });

  it("does not load again while the fill of a slow first tier is under way", async () => {
    const store = new StagedStore();
    const { user } = isolate([], { stores: [store] });
    store.hold("set");
    await user.swr("a", () => "v");
    expect(await user.swr("a", down)).toStrictEqual({ val: "v" });
  });

  it("does not load again after a slow read that another load has overtaken", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    await app.user.set("a", "old", { fresh: 0, stale: 10 });
    const origin = gate();
    await app.user.swr("a", () => origin);
    await pass(10);
    const reading = lower.hold("get");
    const late = app.user.swr("a", down);
    await pass();
    origin.open("new");
    await pass();
    reading.open();
    expect(await late).toStrictEqual({ val: "new" });
  });

  it.each([
    ["throws", down],
    ["finds nothing", () => undefined],
    ["skips", (_, load) => load.skip() ?? "v"],
  ])(
    "calls a loader that %s at once only once for those who shared a read, and again for the next",
    async (_, outcome) => {
      const app = isolate([new StagedStore()]);
      const loader = vi.fn(outcome);
      await Promise.all(Array.from({ length: 100 }, () => app.user.swr("a", loader)));
      expect(loader).toHaveBeenCalledTimes(1);
      await app.user.swr("a", loader);
      expect(loader).toHaveBeenCalledTimes(2);
    },
  );

  it("gives each of two caches on different stores its own value", async () => {
    const origin = gate();
    const calls = ["one", "two"].map((value) => isolate().user.swr("a", () => origin.then(() => value)));
    origin.open();
    expect(await Promise.all(calls)).toEqual([{ val: "one" }, { val: "two" }]);
  });

  it("keeps names, versions and keys apart, however they are spelled", async () => {
    const store = new StagedStore();
    const places = [
      ["a", undefined, "b::c"],
      ["a::b", undefined, "c"],
      ["a", 1, "c"],
      ["a", "11", "c"],
      ["a", 1, "1c"],
      ["a@1", undefined, "c"],
      ["a%401", undefined, "c"],
      ["a", "", "c"],
      ["a", undefined, "c"],
    ];
    const read = (loader) =>
      Promise.all(
        places.map(([name, version, key], at) =>
          createCache({ [name]: new Namespace({ stores: [store], version }) })[name].swr(key, () =>
            loader(at),
          ),
        ),
      );
    const expected = places.map((_, val) => ({ val }));
    expect(await read((at) => at)).toEqual(expected);
    await pass();
    expect(await read(down)).toEqual(expected);
  });

  it("shares a failure with those who waited, and does not cache it", async () => {
    const app = isolate();
    const origin = gate();
    const calls = [app.user.swr("a", () => origin), app.user.swr("a", () => "unused")];
    await pass();
    const cause = new Error("no database");
    origin.fail(cause);
    for (const result of await Promise.all(calls)) {
      expect(Object.keys(result)).toEqual(["err"]);
      expect(result.err).toMatchObject({
        code: "load_failed",
        tier: "cache",
        key: "a",
        message: "no database",
        cause,
      });
    }
    expect(app.errors).toEqual([]);
    expect(await app.user.swr("a", () => "v")).toStrictEqual({ val: "v" });
  });

  it.each([undefined, null, "text", 7, Object.create(null)])(
    "survives a loader that throws %o",
    async (thrown) => {
      const { err } = await isolate().user.swr("a", () => Promise.reject(thrown));
      expect(err).toMatchObject({ code: "load_failed", cause: thrown });
    },
  );

  it("times out a loader that never settles, aborts it, and frees the key", async () => {
    const app = isolate([], { loadTimeout: "5s" });
    const origin = gate();
    let signal = null;
    const calls = [1, 2].map(() =>
      app.user.swr("a", (_, load) => {
        ({ signal } = load);
        return origin;
      }),
    );
    await pass(4999);
    expect(signal.aborted).toBe(false);
    await pass(1);
    expect((await Promise.all(calls)).map(({ err }) => err.code)).toEqual(["load_timeout", "load_timeout"]);
    expect(signal.reason.code).toBe("load_timeout");
    expect((await app.user.swr("a", () => "new")).val).toBe("new");
    origin.open("late");
    await pass();
    expect((await app.user.get("a")).val).toBe("new");
  });

  it("takes over from a request that died with its timers", async () => {
    const app = isolate([], { loadTimeout: 1000 });
    app.user.swr("a", () => gate());
    await pass();
    vi.clearAllTimers();
    const loader = vi.fn(() => "v");
    const waiters = [app.user.swr("a", loader), app.user.swr("a", loader)];
    await pass(1200);
    expect(await Promise.all(waiters)).toEqual([{ val: "v" }, { val: "v" }]);
    expect(loader).toHaveBeenCalledTimes(1);
  });

  it("forgets the keys of dead requests, and holds nothing once work is done", async () => {
    const app = isolate([new StagedStore()]);
    const { isolate: state, id } = boundNamespaceOf(app.user);
    for (let key = 0; key < 1000; key++) await app.user.swr(`done ${key}`, () => 1);
    await pass();
    expect(state.keys.of(id).size).toBe(0);
    expect(vi.getTimerCount()).toBe(0);

    for (let round = 0; round < 10; round++) {
      for (let key = 0; key < 500; key++) app.user.swr(`${round} ${key}`, () => gate());
      await pass();
      vi.clearAllTimers();
      vi.setSystemTime(START + (round + 1) * 200_000);
    }
    expect(state.keys.of(id).size).toBeLessThan(2100);
  });
});

it("ends its lease even if what the loader threw cannot be looked at", async () => {
  const histories = new MemoryHistories();
  const coordinator = new TestCoordinator(async (...args) => histories.exchange(...args));
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(
    (await isolate([new StagedStore()], { coordinator }).user.swr("a", () => Promise.reject(proxy))).err,
  ).toBeDefined();
  await pass(60_000);
  expect(vi.getTimerCount()).toBe(0);
});

describe("a loader that is aborted", () => {
  const aborted = (reason) => AbortSignal.abort(reason).reason;

  it.each([
    ["fetch", aborted()],
    [
      "Node",
      Object.assign(new Error("The operation was aborted"), { name: "AbortError", code: "ABORT_ERR" }),
    ],
    ["axios", Object.assign(new Error("canceled"), { name: "CanceledError", code: "ERR_CANCELED" })],
    ["Next.js", Object.assign(new Error(), { name: "ResponseAborted" })],
    ["a server that gives a text", aborted("Client connection prematurely closed.")],
    ["a client that wraps it", new Error("Query failed", { cause: aborted() })],
  ])("as %s does it fails its own caller, and one that joined loads for the rest", async (_, thrown) => {
    const app = isolate([new StagedStore()]);
    const origin = gate();
    const loader = vi.fn(() => "v");
    const calls = [app.user.swr("a", () => origin), app.user.swr("a", loader), app.user.swr("a", loader)];
    await pass();
    origin.fail(thrown);
    expect(await Promise.all(calls)).toMatchObject([{ err: { cause: thrown } }, { val: "v" }, { val: "v" }]);
    expect(loader).toHaveBeenCalledTimes(1);
  });

  it("is taken over again if the next caller's client leaves too", async () => {
    const { user } = isolate();
    const abort = () => Promise.reject(aborted());
    const calls = [abort, abort, abort, () => "v"].map((loader) => user.swr("a", loader));
    expect((await Promise.all(calls)).map(({ val }) => val)).toEqual([undefined, undefined, undefined, "v"]);
  });

  it("is taken over in one batch, with the old values as `previous`", async () => {
    const { user } = isolate([], { staleIfError: "1h" });
    await user.set("a", "old");
    await pass(10_000);
    const loader = vi.fn((keys, { previous }) => keys.map((key) => `after ${previous.get(key)}`));
    user.swrMany(["a", "b"], () => Promise.reject(aborted()));
    expect((await user.swrMany(["a", "b"], loader)).val).toEqual(["after old", "after undefined"]);
    expect(loader).toHaveBeenCalledTimes(1);
  });

  it("does not have 100 callers try, one by one, an origin whose every call is aborted", async () => {
    const { user } = isolate();
    const loader = vi.fn(() => Promise.reject(aborted()));
    const results = await Promise.all(Array.from({ length: 100 }, () => user.swr("a", loader)));
    expect(results.every(({ err }) => err.code === "load_failed")).toBe(true);
    expect(loader).toHaveBeenCalledTimes(6);
  });

  it("is told from one that timed out, whose failure holds for everyone", async () => {
    const { user } = isolate();
    const timeOut = () =>
      Promise.reject(new DOMException("The operation was aborted due to timeout", "TimeoutError"));
    const results = await Promise.all([user.swr("a", timeOut), user.swr("a", () => "unused")]);
    expect(results).toMatchObject(Array(2).fill({ err: { code: "load_failed" } }));
  });
});

describe("a loader that ends after loadTimeout", () => {
  async function timedOut(loaderOf = (origin) => () => origin) {
    const lower = new StagedStore();
    const app = isolate([lower], { loadTimeout: 100 });
    const origin = gate();
    const reading = app.user.swr("a", loaderOf(origin));
    await pass(100);
    expect((await reading).err.code).toBe("load_timeout");
    async function end() {
      origin.open("late");
      await pass();
      return [(await app.user.get("a")).val, lower.entry("a")?.value];
    }
    return { user: app.user, end };
  }

  it("has its value stored in every tier", async () => {
    expect(await (await timedOut()).end()).toEqual(["late", "late"]);
  });

  it("does not undo a removal", async () => {
    const { user, end } = await timedOut();
    await user.remove("a");
    expect(await end()).toEqual([undefined, undefined]);
  });

  it.each([
    ["before", (origin) => (_, load) => load.signal && origin],
    ["after", (origin) => (_, load) => origin.then((rows) => (load.signal.aborted ? "half" : rows))],
  ])("is not trusted if it read the signal %s the timeout", async (_, loaderOf) => {
    expect(await (await timedOut(loaderOf)).end()).toEqual([undefined, undefined]);
  });

  it("does not hold up drain", async () => {
    const ctx = new DefaultStatefulContext();
    createCache({ user: new Namespace(ctx, { loadTimeout: 100 }) }).user.swr("a", () => gate());
    await pass(100);
    await expect(ctx.drain()).resolves.toBeUndefined();
  });
});

describe("with clone", () => {
  const cloning = (lower = []) => isolate([], { stores: [new MemoryStore({ clone: true }), ...lower] }).user;

  it("gives each caller of one load a value of its own", async () => {
    const user = cloning();
    const loaded = { roles: ["reader"] };
    const [first, second, [third]] = (
      await Promise.all([user.swr("a", async () => loaded), user.swr("a", down), user.swrMany(["a"], down)])
    ).map(({ val }) => val);
    first.roles.push("admin");
    expect([second, third, loaded]).toEqual(Array(3).fill({ roles: ["reader"] }));
  });

  it("gives each caller of one read of a lower tier a value of its own", async () => {
    const lower = new StagedStore();
    lower.write("user", "a", entryOf({ roles: [] }));
    const user = cloning([lower]);
    const [first, second] = await Promise.all([user.get("a"), user.lookup("a")]);
    first.val.roles.push("admin");
    expect(second.val.value).toEqual({ roles: [] });
  });

  it.each([
    ["set", (user, value) => void user.set("a", value) ?? value],
    ["loaded", async (user, value) => (await user.swr("a", () => value)) && value],
    ["returned", async (user, value) => (await user.swr("a", () => value)).val],
  ])("keeps a later change of a value that was %s from a tier that encodes it late", async (_, give) => {
    const lower = new StagedStore();
    const writing = lower.hold("set");
    (await give(cloning([lower]), { roles: [] })).roles.push("admin");
    writing.open();
    await pass();
    expect(lower.entry("a").value).toEqual({ roles: [] });
  });

  it("keeps a loader's change of `previous` from the callers that fall back on it", async () => {
    const { user } = isolate([], { stores: [new MemoryStore({ clone: true })], staleIfError: "1h" });
    await user.set("a", { roles: [] });
    await pass(10_000);
    const { val } = await user.swr("a", (_, { previous }) => previous.roles.push("admin") && down());
    expect(val).toEqual({ roles: [] });
  });
});

describe("two namespaces of one name, with one first store but other lower ones", () => {
  function pair() {
    const [memory, edge, db] = [new MemoryStore(), new StagedStore("edge"), new StagedStore("db")];
    const [long, short] = [
      [memory, edge, db],
      [memory, db],
    ].map((stores) => isolate([], { stores, onEvent() {} }).user);
    return { long, short, edge, db };
  }

  it("order their writes to the store that they share", async () => {
    const { long, short, db } = pair();
    const filling = db.hold("set");
    await long.swr("a", () => "revoked");
    const removing = short.remove("a");
    await pass(100);
    filling.open();
    await removing;
    expect(db.rows.size).toBe(0);
  });

  it("each read their own tiers", async () => {
    const { long, short, edge, db } = pair();
    db.write("user", "a", entryOf("v"));
    edge.hold("get");
    long.get("a");
    expect((await short.lookup("a")).val).toMatchObject({ value: "v", tier: "db" });
  });
});

describe("gone stays gone", () => {
  const changes = [
    ["remove", (user) => user.remove("a"), undefined],
    ["set", (user) => user.set("a", "new"), "new"],
  ];

  describe.each(changes)("after %s", (_, change, expected) => {
    async function expectEverywhere(app, ...lower) {
      await pass();
      expect((await app.user.get("a")).val).toBe(expected);
      for (const store of lower) expect(store.entry("a")?.value).toBe(expected);
    }

    it("a load in flight answers its caller, and nobody else", async () => {
      const lower = new StagedStore();
      const app = isolate([lower]);
      const origin = gate();
      const early = app.user.swr("a", () => origin);
      await pass();
      await change(app.user);
      expect((await app.user.swr("a", () => undefined)).val).toBe(expected);
      origin.open("old");
      expect((await early).val).toBe("old");
      await expectEverywhere(app, lower);
    });

    it("a refresh in flight writes nothing", async () => {
      const lower = new StagedStore();
      const app = isolate([lower]);
      await app.user.set("a", "older", { fresh: 0 });
      const origin = gate();
      await app.user.swr("a", () => origin);
      await pass();
      await change(app.user);
      origin.open("old");
      await expectEverywhere(app, lower);
    });

    it("a read in flight backfills nothing, and is not joined", async () => {
      const lower = new StagedStore();
      lower.write("user", "a", entryOf("old"));
      const app = isolate([lower]);
      const reading = lower.hold("get");
      app.user.get("a");
      await pass();
      await change(app.user);
      await expectEverywhere(app, lower);
      reading.open();
      await expectEverywhere(app, lower);
    });

    it("a read that starts during the write backfills nothing old", async () => {
      const lower = new StagedStore();
      lower.write("user", "a", entryOf("old"));
      const app = isolate([lower]);
      const held = [lower.hold("set"), lower.hold("remove")];
      const changing = change(app.user);
      await app.user.get("a");
      for (const each of held) each.open();
      await changing;
      await expectEverywhere(app, lower);
    });

    it.each(["fill", "backfill"])("a %s in flight lands first", async (kind) => {
      const [middle, bottom] = [new StagedStore(), new StagedStore()];
      if (kind === "backfill") bottom.write("user", "a", entryOf("old"));
      const app = isolate([middle, bottom]);
      const filling = middle.hold("set");
      await app.user.swr("a", () => "old");
      const changing = change(app.user);
      await pass(100);
      filling.open();
      expect(await changing).toStrictEqual({ val: undefined });
      await expectEverywhere(app, middle, bottom);
    });

    it("a fill that lands long after its timeout is never served, and is repaired", async () => {
      const lower = new StagedStore();
      const app = isolate([lower], { fresh: "1h", stale: "1h" });
      const answer = gate();
      const landing = gate();
      lower.once("set", async (call) => {
        await landing;
        const result = call();
        return answer.then(() => result);
      });
      await app.user.swr("a", () => "old");
      const changing = change(app.user);
      await pass(5000);
      expect(await changing).toStrictEqual({ val: undefined });
      landing.open();
      await pass();
      expect(lower.entry("a").value).toBe("old");
      app.persistentMap.clear();
      await expectEverywhere(app);
      answer.open();
      await expectEverywhere(app, lower);
    });
  });

  it("does not load over a value that was set during the read of the tiers", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    const reading = lower.hold("get");
    const early = app.user.swr("a", () => "old");
    await pass();
    await app.user.set("a", "new");
    reading.open();
    await early;
    expect((await app.user.get("a")).val).toBe("new");
  });

  it("drops from every tier what a write put back that was answered over a minute late", async () => {
    const lower = new StagedStore();
    const app = isolate([lower], { fresh: "1h", stale: "1h" });
    const [landing, answer] = [gate(), gate()];
    lower.once("set", (call) => landing.then(call).then((result) => answer.then(() => result)));
    await app.user.swr("a", () => "revoked");
    app.user.remove("a");
    await pass(5000);
    landing.open();
    await pass(60_000);
    await app.user.get("a");
    answer.open();
    await pass();
    expect([app.persistentMap.size, lower.rows.size]).toEqual([0, 0]);
  });

  it("lands writes in the order of their calls", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    const first = lower.hold("set");
    const writes = [app.user.set("a", 1), app.user.remove("a"), app.user.set("a", 2), app.user.set("a", 3)];
    await pass(500);
    expect(lower.calls).toHaveLength(1);
    first.open();
    await Promise.all(writes);
    expect(lower.calls).toEqual([
      ["set", "a", 1],
      ["remove", "a"],
      ["set", "a", 2],
      ["set", "a", 3],
    ]);
  });

  it("comes to rest on a store that is always slower than its timeout", async () => {
    const lower = new StagedStore();
    const set = lower.set.bind(lower);
    lower.set = (...args) => new Promise((resolve) => setTimeout(() => resolve(set(...args)), 7000));
    const app = isolate([lower]);
    for (const value of [1, 2, 3]) app.user.set("a", value, { stale: "1h" });
    await pass(120_000);
    expect(vi.getTimerCount()).toBe(0);
    expect(lower.entry("a").value).toBe(3);
  });

  it("takes set(key, undefined) for a removal", async () => {
    const lower = new StagedStore();
    const { user } = isolate([lower]);
    await user.set("a", 1);
    await user.set("a", undefined);
    expect([(await user.has("a")).val, lower.rows.size]).toEqual([false, 0]);
  });
});

it("finishes a flight even if the stored value throws when it is looked at", async () => {
  const { proxy: value, revoke } = Proxy.revocable({}, {});
  revoke();
  const done = async () => ({ val: undefined });
  const get = async () => ({ val: { value, freshUntil: Infinity, staleUntil: Infinity } });
  const ctx = new DefaultStatefulContext();
  const stores = [{ name: "odd", get, set: done, remove: done }];
  const { user } = createCache({ user: new Namespace<unknown>(ctx, { stores }) });

  expect((await user.get("a")).err?.cause).toBeInstanceOf(TypeError);
  expect(await user.swr("a", () => "loaded")).toEqual({ val: "loaded" });
  await ctx.drain();
});
