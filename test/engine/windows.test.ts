import { createCache, Namespace, Time } from "cairn-cache";
import { describe, expect, it, vi } from "vitest";
import { down, entryOf, gate, isolate, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();

describe("windows", () => {
  it("serves fresh, then stale with a refresh, then not at all", async () => {
    const app = isolate();
    let version = 0;
    const loader = vi.fn(() => ++version);
    expect(await app.user.swr("a", loader)).toStrictEqual({ val: 1 });
    await pass(999);
    expect(await app.user.swr("a", loader)).toStrictEqual({ val: 1 });
    await pass();
    expect(loader).toHaveBeenCalledTimes(1);

    await pass(1);
    expect(await app.user.swr("a", loader)).toStrictEqual({ val: 1 });
    await pass(9999);
    expect(await app.user.get("a")).toStrictEqual({ val: 2 });
    await pass(1);
    expect(await app.user.get("a")).toStrictEqual({ val: undefined });
    expect(await app.user.swr("a", loader)).toStrictEqual({ val: 3 });
  });

  it("counts from the write, not from the start of the load", async () => {
    const app = isolate();
    const origin = gate();
    const loading = app.user.lookup("a", () => origin);
    await pass(500);
    origin.open("v");
    expect((await loading).val).toStrictEqual({
      value: "v",
      status: "miss",
      tier: undefined,
      freshUntil: START + 1500,
      staleUntil: START + 10_500,
    });
  });

  it("tells the status and the tier", async () => {
    const lower = new StagedStore("lower");
    const app = isolate([lower]);
    expect((await app.user.lookup("a")).val).toEqual({ status: "miss" });
    lower.write("user", "a", entryOf("v"));
    expect((await app.user.lookup("a")).val).toMatchObject({ value: "v", status: "fresh", tier: "lower" });
    await pass(1000);
    expect((await app.user.lookup("a")).val).toMatchObject({ value: "v", status: "stale", tier: "memory" });
  });

  it("never serves what a store kept past its deadline", async () => {
    const lower = new StagedStore();
    lower.write("user", "a", entryOf("dead", 5000, 0));
    expect(await isolate([lower]).user.get("a")).toStrictEqual({ val: undefined });
  });

  it.each([0, false, "", null])("takes %o for a hit", async (value) => {
    const lower = new StagedStore();
    await isolate([lower]).user.swr("a", () => value);
    await pass();
    const app = isolate([lower]);
    for (const _tier of ["lower", "memory"])
      expect(await app.user.swr("a", down)).toStrictEqual({ val: value });
    expect(await app.user.has("a")).toStrictEqual({ val: true });
  });

  it.each([
    [1500.5, 1500],
    [30 * Time.Day, 30 * Time.Day - 1],
    ["60000", 59_999],
    [" 5 min\n", 299_999],
    ["1H", 3_599_999],
  ])("ends a stale window of %o on time", async (stale, lastServed) => {
    const lower = new StagedStore();
    await isolate([lower], { stale }).user.set("a", "v");
    expect(Number.isInteger(lower.entry("a").staleUntil)).toBe(true);
    await pass(lastServed);
    expect((await isolate([lower]).user.get("a")).val).toBe("v");
    await pass(1);
    expect((await isolate([lower]).user.get("a")).val).toBeUndefined();
  });

  it("keeps an entry for ever, also on a store that writes JSON", async () => {
    const lower = new StagedStore();
    await isolate([lower], { fresh: Infinity, stale: Infinity }).user.set("a", "v");
    await pass(10_000 * Time.Day);
    const { val } = await isolate([lower]).user.lookup("a");
    expect(val).toMatchObject({ value: "v", status: "fresh", freshUntil: Infinity, staleUntil: Infinity });
  });

  it.each([
    [{ fresh: 5, stale: "1s" }, 5, 1000],
    [{ fresh: "1m" }, 60_000, 60_000],
    [{ stale: 500 }, 500, 500],
    [{ fresh: "0s" }, 0, 10_000],
  ])("lets a call's %o win over the namespace's windows", async (options, fresh, stale) => {
    const { user } = isolate();
    await user.set("set", 1, options);
    await user.swr("swr", () => 1, options);
    await user.swr("load", (_, load) => load.set(options) ?? 1);
    for (const key of ["set", "swr", "load"]) {
      expect((await user.lookup(key)).val).toMatchObject({
        freshUntil: START + fresh,
        staleUntil: START + stale,
      });
    }
  });

  it("cuts a fresh that is longer than stale, in a namespace and in a call, and warns once", async () => {
    using warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    const reversed = { fresh: 86_400_000, stale: 3_600_000 };
    const [byNamespace, byCall] = [isolate([], reversed), isolate()];
    await byNamespace.user.set("a", 1);
    await byCall.user.set("set", 1, reversed);
    await byCall.user.swr("load", (_, load) => load.set(reversed) ?? 1);
    const lookups = [byNamespace.user.lookup("a"), byCall.user.lookup("set"), byCall.user.lookup("load")];
    for (const { val } of await Promise.all(lookups)) {
      expect(val).toMatchObject({ freshUntil: START + 3_600_000, staleUntil: START + 3_600_000 });
    }
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/fresh .* is cut to stale/)]]);
  });

  it("ends windows on boundaries, which count from the start of the load", async () => {
    const { user } = isolate([], { fresh: (start) => start + 900, stale: (start) => start + 1000 });
    const origin = gate();
    user.swr("a", () => origin);
    await pass(500);
    origin.open("v");
    await pass();
    expect((await user.lookup("a")).val).toMatchObject({ freshUntil: START + 900, staleUntil: START + 1000 });
  });

  it("has a store and windows of its own without arguments", async () => {
    const cache = createCache({ a: new Namespace(), b: new Namespace() });
    await cache.a.set("k", 1);
    expect((await cache.a.lookup("k")).val).toMatchObject({
      freshUntil: START + 30_000,
      staleUntil: START + 300_000,
    });
    expect((await createCache({ a: new Namespace() }).a.has("k")).val).toBe(false);
  });
});

describe("refreshes", () => {
  it("gives a second stale reader the stale value at once", async () => {
    const app = isolate();
    await app.user.set("a", "old");
    await pass(1000);
    const loader = vi.fn(() => gate());
    expect((await app.user.swr("a", loader)).val).toBe("old");
    await pass();
    expect((await app.user.swr("a", loader)).val).toBe("old");
    await pass();
    expect(loader).toHaveBeenCalledTimes(1);
  });

  it.each([{ fresh: 0 }, { fresh: 0, staleIfError: 1 }])(
    "starts with %o on a clock that stands at 0",
    async (options) => {
      vi.setSystemTime(0);
      const { user } = isolate([], options);
      await user.set("a", "old");
      await user.swr("a", () => "new");
      await pass();
      expect((await user.get("a")).val).toBe("new");
    },
  );

  it("lets a reader whose entry died join the refresh", async () => {
    const app = isolate();
    await app.user.set("a", "old");
    await pass(9000);
    const origin = gate();
    await app.user.swr("a", () => origin);
    await pass(1000);
    const late = app.user.swr("a", down);
    await pass();
    origin.open("new");
    expect(await late).toStrictEqual({ val: "new" });
  });

  it("refreshes from a fresher lower tier, without a load", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    await app.user.set("a", "old");
    await pass(1000);
    lower.write("user", "a", entryOf("new"));
    const loader = vi.fn();
    expect((await app.user.swr("a", loader)).val).toBe("old");
    await pass();
    expect((await app.user.lookup("a")).val).toMatchObject({ value: "new", tier: "memory", status: "fresh" });
    expect(loader).not.toHaveBeenCalled();
  });

  it("looks below a stale middle tier while its backfill is under way", async () => {
    const [top, middle, bottom] = [new StagedStore(), new StagedStore(), new StagedStore()];
    middle.write("user", "a", entryOf("old", 0));
    bottom.write("user", "a", entryOf("new"));
    const backfill = top.hold("set");
    const { user } = isolate([], { stores: [top, middle, bottom] });
    const loader = vi.fn();
    await user.swr("a", loader);
    await pass();
    backfill.open();
    await pass();
    expect([top, middle].map((store) => store.entry("a").value)).toEqual(["new", "new"]);
    expect(loader).not.toHaveBeenCalled();
  });

  it("answers 1,000 stale hits while the origin is down, which sees at most 10 calls", async () => {
    const app = isolate([], { stale: "1h" });
    await app.user.set("a", "old");
    await pass(1000);
    const loader = vi.fn(down);
    for (let hit = 0; hit < 1000; hit++) {
      expect(await app.user.swr("a", loader)).toStrictEqual({ val: "old" });
      await pass(100);
    }
    // At 0, 1, 3, 7, 15, 31 and 63 s.
    expect(loader).toHaveBeenCalledTimes(7);
    expect(app.errors.map((err) => err.code)).toEqual(Array(7).fill("load_failed"));
    await expect(Promise.all(app.background)).resolves.toBeDefined();
  });

  it("starts its pauses anew after a success", async () => {
    const app = isolate([], { stale: "1h" });
    await app.user.set("a", "old");
    for (const wait of [1000, 1000, 2000]) {
      await pass(wait);
      await app.user.swr("a", down);
    }
    await pass(4000);
    await app.user.swr("a", () => "new");
    await pass(1000);
    await app.user.swr("a", down);
    await pass(1000);
    await app.user.swr("a", () => "newer");
    await pass();
    expect((await app.user.get("a")).val).toBe("newer");
  });

  it("drops the old value from every tier when the loader no longer finds it", async () => {
    const lower = new StagedStore();
    const app = isolate([lower]);
    await app.user.set("a", "old");
    await pass(1000);
    await app.user.swr("a", () => undefined);
    await pass();
    expect([app.persistentMap.size, lower.rows.size]).toEqual([0, 0]);
  });

  it("writes nothing for a key that was never found", async () => {
    const lower = new StagedStore();
    expect(await isolate([lower]).user.swr("a", () => undefined)).toStrictEqual({ val: undefined });
    await pass();
    expect(lower.calls).toEqual([["get", "a"]]);
  });
});
