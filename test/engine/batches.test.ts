import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { runInNewContext } from "node:vm";
import { describe, expect, it, vi } from "vitest";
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

const upper = (keys) => keys.map((key) => key.toUpperCase());

describe("batches", () => {
  it("asks each tier once for what is still missing, and the loader once for the rest", async () => {
    const [middle, bottom] = [new CapableStore(), new CapableStore()];
    const app = isolate([middle, bottom]);
    await app.user.set("a", "memory");
    middle.write("user", "b", entryOf("middle"));
    bottom.write("user", "c", entryOf("bottom"));
    const loader = vi.fn(upper);
    const { val } = await app.user.swrMany(["e", "a", "b", "c", "d", "e"], loader);
    await pass();
    expect(val).toEqual(["E", "memory", "middle", "bottom", "D", "E"]);
    expect(loader.mock.calls.map(([keys]) => keys)).toEqual([["e", "d"]]);
    expect(middle.calls[1]).toEqual(["getMany", ["e", "b", "c", "d"]]);
    expect(bottom.calls.slice(1)).toEqual([
      ["getMany", ["e", "c", "d"]],
      ["setMany", ["e", "d"]],
    ]);
  });

  it("refreshes the stale keys in one background call", async () => {
    const app = isolate();
    await app.user.setMany(
      [
        ["a", 1],
        ["b", 2],
      ],
      { fresh: 0 },
    );
    const calls = [];
    const { val } = await app.user.swrMany(["a", "b", "c"], (keys, load) => {
      calls.push([keys, load.background, load.previous]);
      return upper(keys);
    });
    await pass();
    expect(val).toEqual([1, 2, "C"]);
    expect(calls.sort()).toEqual([
      [
        ["a", "b"],
        true,
        new Map([
          ["a", 1],
          ["b", 2],
        ]),
      ],
      [["c"], false, new Map()],
    ]);
    expect((await app.user.getMany(["b", "x", "a"])).val).toEqual(["B", undefined, "A"]);
  });

  it.each([[[]], [[new StagedStore()]]])("loads each key once across overlapping calls", async (lower) => {
    const app = isolate(lower);
    const origin = gate();
    const loaded = [];
    const loader = (keys) => {
      loaded.push(...keys);
      return origin.then(() => upper(keys));
    };
    const calls = [
      app.user.swrMany(["a", "b"], loader),
      app.user.swrMany(["c", "b", "a"], loader),
      app.user.swr("c", async (key) => (await loader([key]))[0]),
    ];
    await pass();
    origin.open();
    expect((await Promise.all(calls)).map(({ val }) => val)).toEqual([["A", "B"], ["C", "B", "A"], "C"]);
    expect(loaded.sort()).toEqual(["a", "b", "c"]);
  });

  it("takes a Map, whose keys may be numbers, and a key that it lacks for not found", async () => {
    const { user } = isolate();
    expect(
      (
        await user.swrMany(
          [1, 2],
          () =>
            new Map([
              [2, "two"],
              [3, "three"],
            ]),
        )
      ).val,
    ).toEqual([undefined, "two"]);
    expect((await user.has("3")).val).toBe(false);
  });

  it.each([
    ["too short", () => ["A"]],
    ["too long", () => ["A", "B", "C"]],
    ["in the order of keys that it sorted", (keys) => upper(keys.sort())],
    ["no list at all", () => ({ a: "A", b: "B" })],
  ])("refuses a result that is %s, and caches nothing", async (_, loader) => {
    const app = isolate();
    expect((await app.user.swrMany(["b", "a"], loader)).err).toMatchObject({
      code: "load_failed",
      message: expect.stringMatching(/loader's/),
    });
    expect(app.persistentMap.size).toBe(0);
  });

  it("fills only the keys that were not changed during the load", async () => {
    const app = isolate([new CapableStore()]);
    const origin = gate();
    const loading = app.user.swrMany(["a", "b", "c"], () => origin);
    await pass();
    await app.user.remove("a");
    await app.user.setMany([
      ["b", "first"],
      ["b", "set"],
    ]);
    origin.open(["A", "B", "C"]);
    await loading;
    expect((await app.user.getMany(["a", "b", "c"])).val).toEqual([undefined, "set", "C"]);
  });

  it("lets the loader steer one key or all", async () => {
    const { user } = isolate();
    await user.swrMany(["a", "b", "c"], (keys, { set, skip }) => {
      set({ tags: ["all"] });
      set({ fresh: 0, tags: ["own"] }, "b");
      skip("c");
      return upper(keys);
    });
    const statuses = () =>
      Promise.all(["a", "b", "c"].map(async (key) => (await user.lookup(key)).val.status));
    expect(await statuses()).toEqual(["fresh", "stale", "miss"]);
    await user.invalidate({ tags: ["all", "own"], match: "all" });
    expect(await statuses()).toEqual(["fresh", "miss", "miss"]);
  });

  it("gives an err from getMany only if a failed tier leaves a key unanswered", async () => {
    const [top, bottom] = [new CapableStore("top"), new CapableStore()];
    const app = isolate([top, bottom]);
    for (const key of ["a", "b"]) bottom.write("user", key, entryOf(key));
    top.once("getMany", down);
    expect((await app.user.getMany(["a", "b"])).val).toEqual(["a", "b"]);
    top.once("getMany", down);
    expect((await app.user.getMany(["a", "c", "d"])).err.tier).toBe("top");
  });

  it("does not hand a later caller an entry that died while its batch waited", async () => {
    const [top, bottom] = [new CapableStore(), new CapableStore()];
    top.write("user", "a", entryOf("v", 100, 100));
    const { user } = isolate([], { stores: [top, bottom] });
    const reading = bottom.hold("get");
    user.getMany(["a", "b"]);
    await pass(100);
    const late = user.get("a");
    reading.open();
    expect(await late).toStrictEqual({ val: undefined });
  });

  it("keeps the hits of a three-field store on which one key hangs", async () => {
    const lower = new StagedStore();
    lower.write("user", "b", entryOf("cached"));
    lower.hold("get");
    const reading = isolate([lower]).user.swrMany(["a", "b"], upper);
    await pass(2000);
    expect((await reading).val).toEqual(["A", "cached"]);
  });

  it("loads more than 10,000 keys a part at a time", async () => {
    const keys = Array.from({ length: 25_000 }, (_, at) => `key ${at}`);
    const loader = vi.fn(upper);
    expect((await isolate().user.swrMany([...keys, "key 0"], loader)).val).toEqual([...upper(keys), "KEY 0"]);
    expect(loader.mock.calls.map(([part]) => part.length)).toEqual([10_000, 10_000, 5000]);
  });

  it.each(["memory", "shared"])("works on 100,000 keys over a %s tier in a heap of 128 MB", (tier) => {
    const script = fileURLToPath(new URL("large-batch.ts", import.meta.url));
    expect(execFileSync(process.execPath, ["--max-old-space-size=128", script, tier]).toString()).toBe(
      "100000\n",
    );
  });

  it("asks nobody about no keys", async () => {
    const lower = new CapableStore();
    const { user } = isolate([lower]);
    const results = await Promise.all([
      user.getMany([]),
      user.swrMany([], down),
      user.setMany([]),
      user.remove([]),
    ]);
    expect(results).toStrictEqual([{ val: [] }, { val: [] }, { val: undefined }, { val: undefined }]);
    expect(lower.calls).toEqual([]);
  });
});

describe.each([
  ["an array", (keys, load) => keys.map(load)],
  ["a Map", (keys, load) => new Map(keys.map((key) => [key, load(key)]))],
])("promises in %s from a batch loader", (kind, collect) => {
  it("are awaited", async () => {
    const { user } = isolate();
    const loader = (keys) => collect(keys, async (key) => key.toUpperCase());
    expect(await user.swrMany(["a", "b"], loader)).toStrictEqual({ val: ["A", "B"] });
    expect(await user.get("b")).toStrictEqual({ val: "B" });
  });

  it("are handled also if the batch has more than was asked for", async () => {
    const loader = (keys) => collect([...keys, "extra"], async (key) => (key === "extra" ? down() : key));
    const { val, err } = await isolate().user.swrMany(["a"], loader);
    // A rejection that nobody handled would fail this file.
    expect(val ?? err.message).toEqual(kind === "a Map" ? ["a"] : expect.stringMatching(/must be 1 long/));
  });

  it.each([
    ["is an Error, as DataLoader gives", () => new Error("no row"), "load_failed"],
    ["is an Error of another realm", () => runInNewContext("new Error('no row')"), "load_failed"],
    ["resolves to an Error", async () => new Error("no row"), "load_failed"],
    ["rejects", async () => down(), "load_failed"],
    ["never settles", () => gate(), "load_timeout"],
  ])("fail only the key whose member %s", async (_, failing, code) => {
    const lower = new CapableStore();
    const app = isolate([lower], { loadTimeout: 100 });
    const loader = (keys) => collect(keys, (key) => (key === "bad" ? failing() : Promise.resolve(key)));
    const calls = [
      app.user.swrMany(["a", "bad", "c"], loader),
      app.user.swr("c", down),
      app.user.swr("bad", down),
    ];
    await pass(100);
    const err = { code, key: "bad" };
    expect(await Promise.all(calls)).toMatchObject([{ err }, { val: "c" }, { err }]);
    expect(["a", "bad", "c"].map((key) => lower.entry(key)?.value)).toEqual(["a", undefined, "c"]);
  });

  it("fall back, pause and report key by key in a refresh", async () => {
    const app = isolate();
    await app.user.swrMany(["good", "bad"], upper, { fresh: 0 });
    const loader = vi.fn((keys) => collect(keys, async (key) => (key === "bad" ? down() : "new")));
    for (const _round of [1, 2])
      await app.user.swrMany(["good", "bad"], loader, { fresh: 0 }).then(() => pass());
    expect(loader.mock.calls.map(([keys]) => keys)).toEqual([["good", "bad"], ["good"]]);
    expect((await app.user.getMany(["good", "bad"])).val).toEqual(["new", "BAD"]);
    expect(app.errors).toMatchObject([{ key: "bad" }]);
  });

  it("fail the load if they reject, and nothing is cached", async () => {
    const app = isolate();
    const { err } = await app.user.swrMany(["a", "b"], (keys) => collect(keys, async () => down()));
    expect(err).toMatchObject({ code: "load_failed", message: "origin down" });
    expect(app.persistentMap.size).toBe(0);
  });
});
