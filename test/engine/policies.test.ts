import { MemoryStore } from "cairn-cache/stores";
import * as v from "valibot";
import { describe, expect, it, vi } from "vitest";
import { z } from "zod";
import {
  CapableStore,
  down,
  entryOf,
  gate,
  isolate,
  pass,
  START,
  StagedStore,
  useFakeClock,
} from "../support/staging.ts";

useFakeClock();

describe("a loader's load", () => {
  it("tells the previous value, and whether it runs in the background", async () => {
    const app = isolate();
    const seen = [];
    const loader = (_, { previous, background }) => seen.push([previous, background]);
    await app.user.swr("a", loader);
    await pass(1000);
    await app.user.swr("a", loader);
    await pass();
    await app.user.refresh("a", loader);
    await app.user.remove("a");
    await app.user.refresh("a", loader);
    expect(seen).toEqual([
      [undefined, false],
      [1, true],
      [2, false],
      [undefined, false],
    ]);
  });

  it.each([
    ["removed", (user) => user.remove("a")],
    ["invalidated", (user) => user.invalidate({ tags: ["t"] })],
  ])("never gives a previous value that was %s while the refresh read the tiers", async (_, drop) => {
    const lower = Object.assign(new StagedStore(), { isLocal: true });
    const app = isolate([lower]);
    await app.user.set("a", "revoked", { fresh: 0, tags: ["t"] });
    const reading = lower.hold("get");
    const loader = vi.fn((_, load) => load.previous ?? "new");
    await app.user.swr("a", loader);
    await pass();
    await drop(app.user);
    reading.open();
    await pass();
    expect(loader).toHaveLastReturnedWith("new");
  });

  it("answers every waiter after skip, and leaves the tiers as they are", async () => {
    const app = isolate();
    const loader = async (_, load) => load.skip() ?? "once";
    expect(await Promise.all([app.user.swr("a", loader), app.user.swr("a", down)])).toEqual(
      Array(2).fill({ val: "once" }),
    );
    expect(app.persistentMap.size).toBe(0);
  });
});

describe("refresh", () => {
  it("loads over a fresh entry, which others are served meanwhile", async () => {
    const app = isolate([], { stores: [new StagedStore()] });
    await app.user.set("a", "old");
    const origin = gate();
    const refreshing = app.user.refresh("a", () => origin);
    await pass();
    expect((await app.user.swr("a", down)).val).toBe("old");
    origin.open("new");
    expect([await refreshing, await app.user.get("a")]).toEqual(Array(2).fill({ val: "new" }));
  });

  it("does not take a load that began before it, nor let that overwrite its value", async () => {
    const app = isolate();
    const origin = gate();
    app.user.swr("a", () => origin);
    await pass();
    expect((await app.user.refresh("a", () => "new")).val).toBe("new");
    origin.open("old");
    await pass();
    expect((await app.user.get("a")).val).toBe("new");
  });

  it("stores the value of each of two that overlap, unless the younger has stored its own", async () => {
    const { user } = isolate();
    for (const [order, expected] of [
      [
        [0, 1],
        ["older", "younger"],
      ],
      [
        [1, 0],
        ["younger", "younger"],
      ],
    ]) {
      const origins = [gate(), gate()];
      for (const origin of origins) {
        user.refresh("a", () => origin);
        await pass();
      }
      const seen = [];
      for (const at of order) {
        origins[at].open(["older", "younger"][at]);
        await pass();
        seen.push((await user.get("a")).val);
      }
      expect(seen).toEqual(expected);
    }
  });

  it("drops a value that is no longer found from a tier that could not be read", async () => {
    const lower = new StagedStore();
    lower.write("user", "a", entryOf("deleted"));
    lower.once("get", down);
    await isolate([lower]).user.refresh("a", () => undefined);
    await pass();
    expect(lower.rows.size).toBe(0);
  });

  it("does not let an older load bring back what it has not found", async () => {
    const { user } = isolate();
    const origin = gate();
    user.swr("a", () => origin);
    await user.refresh("a", () => undefined);
    origin.open("deleted since");
    await pass();
    expect((await user.has("a")).val).toBe(false);
  });

  it("leaves staleIfError to an swr that joins it", async () => {
    const { user } = isolate([], { staleIfError: "1h" });
    await user.set("a", "old");
    await pass(10_000);
    const origin = gate();
    const calls = [user.refresh("a", () => origin), user.swr("a", down)];
    await pass();
    origin.fail(new Error("down"));
    expect(await Promise.all(calls)).toMatchObject([{ err: { code: "load_failed" } }, { val: "old" }]);
  });

  it("shares one load among calls that come together", async () => {
    const app = isolate();
    const loader = vi.fn(() => "v");
    await Promise.all([1, 2, 3].map(() => app.user.refresh("a", loader)));
    expect(loader).toHaveBeenCalledTimes(1);
  });

  it("gives the loader's err, and keeps the entry", async () => {
    const app = isolate([], { staleIfError: "1h" });
    await app.user.set("a", "old");
    expect((await app.user.refresh("a", down)).err.code).toBe("load_failed");
    expect((await app.user.get("a")).val).toBe("old");
  });
});

describe("staleIfError", () => {
  async function pastStale(options = {}) {
    const lower = new StagedStore();
    const app = isolate([lower], { staleIfError: "1m", loadTimeout: 500, ...options });
    await app.user.set("a", "old", { tags: ["t"] });
    await pass(10_000);
    return app;
  }

  it("is no reason to serve a value while the loader works", async () => {
    const app = await pastStale();
    expect((await app.user.get("a")).val).toBeUndefined();
    expect((await app.user.swr("a", (_, load) => `after ${load.previous}`)).val).toBe("after old");
  });

  it.each([
    ["fails", down],
    ["times out", () => gate()],
  ])("serves the old value from a three-field store when the loader %s", async (_, loader) => {
    const app = await pastStale();
    app.persistentMap.clear();
    const reading = app.user.lookup("a", loader);
    await pass(500);
    expect((await reading).val).toMatchObject({
      value: "old",
      status: "stale",
      tier: "staged",
      staleUntil: START + 10_000,
    });
    expect(app.errors).toHaveLength(1);
  });

  it("spares the origin between attempts, and ends on time", async () => {
    const app = await pastStale();
    const loader = vi.fn(down);
    for (let second = 0; second < 60; second++) {
      expect((await app.user.swr("a", loader)).val).toBe("old");
      await pass(1000);
    }
    expect(loader).toHaveBeenCalledTimes(6);
    expect((await app.user.swr("a", loader)).err.code).toBe("load_failed");
  });

  it.each([
    ["removed", (user) => user.remove("a")],
    ["invalidated", (user) => user.invalidate({ tags: ["t"] })],
    ["cleared", (user) => user.clear()],
  ])("never falls back on a value that was %s, before or during the load", async (_, drop) => {
    for (const during of [false, true]) {
      const app = isolate([], { staleIfError: "1m" });
      await app.user.set("a", "old", { tags: ["t"] });
      await pass(10_000);
      if (!during) await drop(app.user);
      const origin = gate();
      const reading = app.user.swr("a", () => origin);
      await pass();
      if (during) await drop(app.user);
      origin.fail(new Error("down"));
      expect((await reading).err.code).toBe("load_failed");
    }
  });
});

describe("softTimeout", () => {
  async function pastStale(lower = [new StagedStore()]) {
    const app = isolate(lower, { staleIfError: "1m", softTimeout: 200 });
    await app.user.setMany(
      [
        ["a", "old"],
        ["b", "old"],
      ],
      { tags: ["t"] },
    );
    await pass(10_000);
    return app;
  }

  /** The results that have come so far. */
  function resultsOf(...calls) {
    const results = [];
    for (const call of calls) call.then((result) => results.push(result.val ?? result.err.code));
    return results;
  }

  it("gives the old value when the loader is slow, and stores the new one in every tier", async () => {
    const lower = new StagedStore();
    const app = await pastStale([lower]);
    const origin = gate();
    const results = resultsOf(app.user.lookup("a", () => origin));
    await pass(199);
    expect(results).toEqual([]);
    await pass(1);
    expect(results).toMatchObject([{ value: "old", status: "stale", tier: "memory" }]);
    const handedOver = Promise.all(app.background).then(() => lower.entry("a").value.value);
    origin.open("new");
    expect([await handedOver, (await app.user.get("a")).val, app.errors]).toEqual(["new", "new", []]);
  });

  it("gives the new value when the loader is in time", async () => {
    expect(await (await pastStale()).user.swr("a", async () => "new")).toStrictEqual({ val: "new" });
  });

  it("counts from each caller's own call, also for one that joins with nothing in memory", async () => {
    const app = await pastStale();
    app.persistentMap.clear();
    const first = resultsOf(app.user.swr("a", () => gate()));
    await pass(150);
    const second = resultsOf(app.user.swr("a", down));
    await pass(50);
    expect([first, second]).toEqual([["old"], []]);
    await pass(150);
    expect(second).toEqual(["old"]);
  });

  it.each([
    ["remove", (user) => user.remove("a"), undefined],
    ["set", (user) => user.set("a", "set"), "set"],
    ["clear", (user) => user.clear(), undefined],
  ])(
    "does not let a caller that has left take over an aborted load out of the reach of %s",
    async (_, change, left) => {
      const { user } = await pastStale([]);
      const [first, second] = [gate(), gate()];
      resultsOf(
        user.swr("a", () => first),
        user.swr("a", () => second),
      );
      await pass(200);
      first.fail(AbortSignal.abort().reason);
      await pass();
      await change(user);
      second.open("revoked");
      await pass();
      expect((await user.get("a")).val).toBe(left);
    },
  );

  it("reports a load that fails after its callers have left", async () => {
    const app = await pastStale();
    const origin = gate();
    app.user.swr("a", () => origin);
    await pass(200);
    origin.fail(new Error("down"));
    await pass();
    expect(app.errors).toMatchObject([{ code: "load_failed" }]);
  });

  it.each([
    ["was removed", (user) => user.remove("a")],
    ["was invalidated", (user) => user.invalidate({ tags: ["t"] })],
    ["was cleared", (user) => user.clear()],
    ["has passed staleIfError", () => vi.setSystemTime(START + 70_000)],
  ])("waits for the loader if the old value %s meanwhile", async (_, drop) => {
    const app = await pastStale([]);
    const origin = gate();
    const results = resultsOf(app.user.swr("a", () => origin));
    await pass(100);
    await drop(app.user);
    await pass(1000);
    origin.open("new");
    await pass();
    expect(results).toEqual(["new"]);
  });

  it("answers a batch only if it has an old value for every key, and never answers refresh", async () => {
    const { user } = await pastStale();
    const results = resultsOf(
      user.swrMany(["a", "b"], () => gate()),
      user.swrMany(["a", "c"], () => gate()),
      user.refresh("b", () => gate()),
    );
    await pass(1000);
    expect(results).toEqual([["old", "old"]]);
  });
});

describe("notFound", () => {
  it("remembers an undefined for that long, on a three-field store too", async () => {
    const lower = new StagedStore();
    const options = { notFound: 500, staleIfError: "1h" };
    await isolate([lower], options).user.swr("a", () => undefined);
    await pass(499);
    const app = isolate([lower], options);
    expect(await app.user.swr("a", down)).toStrictEqual({ val: undefined });
    expect(await app.user.has("a")).toStrictEqual({ val: false });
    await pass(1);
    expect((await app.user.swr("a", down)).err.code).toBe("load_failed");
  });

  it("is ended by a set, and by its tags", async () => {
    const { user } = isolate([], { notFound: "1h" });
    await user.swrMany(["a", "b"], () => new Map(), { tags: ["t"] });
    await user.set("a", 1);
    await user.invalidate({ tags: ["t"] });
    expect((await user.swrMany(["a", "b"], () => [2])).val).toEqual([1, 2]);
  });
});

describe("jitter", () => {
  it("shortens both windows by the same random share, and never lengthens them", async () => {
    const { user } = isolate([], { jitter: 0.2 });
    const random = vi.spyOn(Math, "random");
    for (const [draw, fresh] of [
      [0, 1000],
      [0.5, 900],
      [1, 800],
    ]) {
      random.mockReturnValueOnce(draw);
      await user.set("a", 1);
      expect((await user.lookup("a")).val).toMatchObject({
        freshUntil: START + fresh,
        staleUntil: START + fresh * 10,
      });
    }
    random.mockRestore();
  });
});

describe("refreshAhead", () => {
  it("refreshes on a hit shortly before fresh ends, once, so that no hit is stale", async () => {
    const app = isolate([new StagedStore()], { refreshAhead: 200 });
    const loader = vi.fn(() => Date.now() - START);
    await app.user.swr("a", loader);
    await pass(799);
    await app.user.swr("a", loader);
    await pass(1);
    await Promise.all([app.user.swr("a", loader), app.user.swr("a", loader)]);
    await pass(500);
    expect((await app.user.lookup("a")).val).toMatchObject({ value: 800, status: "fresh" });
    expect(loader).toHaveBeenCalledTimes(2);
  });

  it("does not load on every hit of an entry whose window is shorter than the lead", async () => {
    const app = isolate([], { refreshAhead: 200 });
    const loader = vi.fn(() => 1);
    for (let hit = 0; hit < 10; hit++) {
      await app.user.swr("a", loader, { fresh: 100 });
      await pass(1);
    }
    expect(loader).toHaveBeenCalledTimes(1);
  });
});

describe("sliding", () => {
  const options = { fresh: 1000, stale: 1000, sliding: { maxAge: 5000 } };

  async function hitUntilGone(app) {
    await app.user.set("a", "v");
    while ((await app.user.get("a")).val) await pass(10);
    return Date.now() - START;
  }

  it("keeps a key that is used until maxAge, in every tier, without a write per read", async () => {
    const lower = new StagedStore();
    expect(await hitUntilGone(isolate([lower], options))).toBe(5000);
    expect(lower.entry("a").staleUntil).toBe(START + 5000);
    expect(lower.count("set")).toBe(17);
  });

  it("writes a hot key less and less with growth", async () => {
    const lower = new StagedStore();
    expect(await hitUntilGone(isolate([lower], { ...options, sliding: { maxAge: 5000, growth: 2 } }))).toBe(
      5000,
    );
    expect(lower.count("set")).toBe(4);
  });

  it("lets a key go that is not used", async () => {
    const app = isolate([], options);
    await app.user.set("a", "v");
    await pass(600);
    await app.user.get("a");
    await pass(1000);
    expect((await app.user.has("a")).val).toBe(false);
  });

  it("does not bring back to a shared tier what another isolate removed", async () => {
    const lower = new StagedStore();
    const app = isolate([lower], options);
    await app.user.set("a", "v");
    await isolate([lower], options).user.remove("a");
    await pass(600);
    await app.user.get("a");
    await pass();
    expect(lower.rows.size).toBe(0);
  });

  it("does not undo a removal when its write lands after its timeout", async () => {
    const lower = new StagedStore();
    const app = isolate([lower], { ...options, fresh: "1m", stale: "1m", sliding: { maxAge: "1h" } });
    await app.user.set("a", "revoked");
    await pass(30_000);
    const [landing, answer] = [gate(), gate()];
    lower.once("set", (call) => landing.then(call).then((result) => answer.then(() => result)));
    await app.user.get("a");
    const removing = app.user.remove("a");
    await pass(3000);
    expect(await removing).toStrictEqual({ val: undefined });
    landing.open();
    await pass();
    expect((await app.user.get("a")).val).toBeUndefined();
    answer.open();
    await pass();
    expect(lower.rows.size).toBe(0);
  });

  it.each(["get", "expire"])("does not let %s put back what a clear under way removes", async (method) => {
    const lower = new CapableStore();
    const app = isolate([lower], options);
    await app.user.set("a", "revoked");
    await pass(600);
    const [clearing, writing] = [lower.hold("clear"), lower.hold("set")];
    const cleared = app.user.clear();
    await pass();
    app.user[method]("a");
    await pass();
    clearing.open();
    await cleared;
    writing.open();
    await pass();
    expect([lower.rows.size, app.persistentMap.size]).toEqual([0, 0]);
  });

  it("does not undo a removal that comes while it writes", async () => {
    const lower = new StagedStore();
    const app = isolate([lower], options);
    await app.user.set("a", "v");
    await pass(600);
    const reading = lower.hold("get");
    await app.user.get("a");
    const removing = app.user.remove("a");
    await pass(100);
    reading.open();
    await removing;
    await pass();
    expect([lower.rows.size, app.persistentMap.size]).toEqual([0, 0]);
  });
});

describe.each([
  ["zod", z.object({ id: z.number(), role: z.string().default("guest") })],
  ["valibot", v.object({ id: v.number(), role: v.optional(v.string(), "guest") })],
  ["async zod", z.object({ id: z.number(), role: z.string().default("guest") }).refine(async () => true)],
])("a schema of %s", (_, schema) => {
  it("gives and stores its output for what the origin sends", async () => {
    const lower = new StagedStore();
    const { val } = await isolate([lower], { schema }).user.swr("a", () => ({ id: 1, password: "x" }));
    await pass();
    expect([val, lower.entry("a").value]).toEqual(Array(2).fill({ id: 1, role: "guest" }));
  });

  it("refuses a wrong value from the origin without quoting it, and keeps the others of its batch", async () => {
    const app = isolate([], { schema });
    const { err } = await app.user.swrMany(["a", "b"], () => [{ id: 1 }, { id: "s3cret" }]);
    expect(err).toMatchObject({ code: "invalid_value", key: "b", cause: [{}] });
    expect(err.message).not.toContain("s3cret");
    expect(app.persistentMap.size).toBe(1);
  });

  it("takes a wrong value in a shared tier for a miss", async () => {
    const lower = new StagedStore();
    lower.write("user", "a", entryOf({ id: "old shape" }));
    const app = isolate([lower], { schema });
    expect((await app.user.swr("a", () => ({ id: 2 }))).val.id).toBe(2);
    expect(app.errors).toMatchObject([{ code: "invalid_value", tier: "staged" }]);
  });

  it("checks a shared tier's value once, and no memory hit", async () => {
    const lower = new StagedStore();
    await isolate([lower]).user.set("a", { id: 1 }, { tags: ["t"] });
    const validate = vi.fn(schema["~standard"].validate);
    const app = isolate([lower], { schema: { "~standard": { validate } } });
    for (let hit = 0; hit < 3; hit++) expect((await app.user.get("a")).val).toEqual({ id: 1, role: "guest" });
    expect(validate).toHaveBeenCalledTimes(1);
  });
});

describe("a schema with a transform", () => {
  const cents = z.number().transform((dollars) => dollars * 100);
  const nextDay = z.date().transform((date) => new Date(+date + 86_400_000));
  it.each([
    ["a number", cents, 1, 100],
    [
      "text",
      v.pipe(
        v.string(),
        v.transform((text) => `${text}!`),
      ),
      "a",
      "a!",
    ],
    ["the shape", z.any().transform((data) => ({ data })), 1, { data: 1 }],
    [
      "a name",
      z.object({ a_b: z.number().optional() }).transform(({ a_b }) => (a_b ? { aB: a_b } : {})),
      { a_b: 1 },
      { aB: 1 },
    ],
    ["a member", z.object({ prices: z.array(cents) }), { prices: [1, 2] }, { prices: [100, 200] }],
    ["the length of a list", z.array(z.number()).transform((list) => [...list, 0]), [1], [1, 0]],
    [
      "a URL",
      z.instanceof(URL).transform((url) => new URL("v1/", url)),
      new URL("http://a/"),
      new URL("http://a/v1/"),
    ],
    ["a RegExp", z.instanceof(RegExp).transform(({ source }) => new RegExp(`(${source})`)), /a/, /(a)/],
    [
      "a query",
      z.instanceof(URLSearchParams).transform((query) => new URLSearchParams(`${query}0`)),
      new URLSearchParams("n=1"),
      new URLSearchParams("n=10"),
    ],
    ["a date", nextDay, new Date(0), new Date(86_400_000)],
    ["a value of a Map", z.map(z.string(), cents), new Map([["a", 1]]), new Map([["a", 100]])],
    ["a member of a Set", z.set(cents), new Set([1]), new Set([100])],
  ])("changes %s once, whichever tier answers", async (_, schema, loaded, expected) => {
    const memory = new MemoryStore();
    const shared = {
      name: "shared",
      get: memory.get.bind(memory),
      set: memory.set.bind(memory),
      remove() {},
    };
    const read = (loader) => isolate([shared], { schema }).user.swr("a", loader);
    expect(await read(() => loaded)).toEqual({ val: expected });
    await pass();
    expect(await read(down)).toEqual({ val: expected });
  });

  const renaming = z
    .object({ revoked_at: z.number().nullish() })
    .transform((key) => ({ revokedAt: key.revoked_at ?? null }));
  it.each([
    ["a renaming would lose it", renaming, { revokedAt: 1700 }],
    ["a bound hides that it is multiplied again", z.number().transform((n) => Math.min(n * 100, 500)), 100],
    ["it would be decoded again", v.pipe(v.string(), v.transform(decodeURIComponent)), "%41"],
    ["only `catch` makes it fit", z.object({ role: z.enum(["user"]).catch("user") }), { role: "root" }],
  ])("takes a stored value for a miss if %s", async (_, schema, stored) => {
    const lower = new StagedStore();
    lower.write("user", "a", entryOf(stored));
    const app = isolate([lower], { schema });
    expect(await app.user.get("a")).toStrictEqual({ val: undefined });
    expect(app.errors).toMatchObject([
      { code: "invalid_value", message: "The schema would change the stored value" },
    ]);
  });

  it("still revives what a JSON store made text of", async () => {
    const lower = new StagedStore();
    const options = { schema: z.object({ at: z.coerce.date() }) };
    await isolate([lower], options).user.set("a", { at: new Date(5) });
    expect(await isolate([lower], options).user.get("a")).toEqual({ val: { at: new Date(5) } });
  });
});

it("gives up on a schema that never answers", async () => {
  const lower = new StagedStore();
  lower.write("user", "a", entryOf("v"));
  const app = isolate([lower], { schema: { "~standard": { validate: () => gate() } } });
  const reading = app.user.swr("a", () => "v");
  await pass(32_000);
  expect((await reading).err.code).toBe("invalid_value");
});
