import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, test } from "vitest";
import { HostCache } from "../../src/adapters/host-cache.ts";
import { OpenLoads } from "../../src/adapters/open-loads.ts";
import { pass, StagedStore, useFakeClock } from "../support/staging.ts";
import { stageFleet } from "./fleet.ts";

useFakeClock();

const computed = (value, tags = [], fresh = 1000) => ({
  value,
  tags,
  freshUntil: Date.now() + fresh,
  staleUntil: Infinity,
});

function fleet(coordinatorOptions = {}) {
  const staged = stageFleet(coordinatorOptions);
  const server = (options = {}) => new HostCache("host", { ...staged.options(), ...options });
  return { ...staged, server, a: server(), b: server() };
}

async function fill(cache, key, entry, read = {}) {
  cache.set(key, entry, (await cache.get(key, read)).load);
  await pass();
}

/** Starts reads, and gives the list that their answers are added to. */
function start(caches, key, read = {}) {
  const answers = [];
  for (const cache of caches) cache.get(key, read).then((answer) => answers.push(answer));
  return answers;
}

describe("a load from get to set", () => {
  test("twenty cold reads on two servers cause one load", async () => {
    const { a, b } = fleet();
    const answers = start([...Array(10).fill(a), ...Array(10).fill(b)], "k");
    await pass(500);
    expect(answers).toHaveLength(1);
    a.set("k", computed("v"), answers[0].load);
    await pass(600);
    expect(answers.slice(1)).toEqual(Array(19).fill({ value: "v", load: undefined }));
  });

  test.each([10, 60_000])("an invalidation holds during a load of %i ms", async (duration) => {
    const { a, b } = fleet();
    const { load } = await a.get("k");
    await b.revalidate(["t"]);
    await pass(duration);
    a.set("k", computed("old", ["t"]), load);
    await pass();
    expect((await b.get("k")).value).toBeUndefined();
  });

  test("the waiters of an invalidated load share one more load", async () => {
    const { a, b } = fleet();
    const answers = start([a, a, a], "k");
    await pass();
    await b.revalidate(["t"]);
    a.set("k", computed("old", ["t"]), answers[0].load);
    await pass(100);
    expect(answers.map(({ value }) => value)).toEqual([undefined, undefined]);
    a.set("k", computed("new", ["t"]), answers[1].load);
    await pass();
    expect(answers[2].value).toBe("new");
  });

  test("a load that never ends holds others up for loadTimeout, and then no more", async () => {
    const { a, b } = fleet();
    const answers = start([a, a, b, b], "k");
    await pass(2900);
    expect(answers).toHaveLength(1);
    await pass(200);
    expect(answers.filter(({ load }) => load)).toHaveLength(4);
    const later = start([a, a], "k");
    await pass();
    expect(later).toHaveLength(2);
  });

  test("callers wait again once a key has had a value", async () => {
    const { a } = fleet();
    const { load } = await a.get("k");
    await pass(4000);
    a.set("k", computed("v", ["t"]), load);
    await a.revalidate(["t"]);
    const answers = start([a, a], "k");
    await pass(100);
    expect(answers).toHaveLength(1);
  });

  test("an abandoned load lets its waiters go on at once", async () => {
    const { a } = fleet();
    const answers = start([a, a, a], "k");
    await pass();
    a.abandon("k", answers[0].load);
    await pass();
    expect(answers.filter(({ load }) => load)).toHaveLength(3);
  });

  test("two loads of a key in one request both count from the first", async () => {
    const { a } = fleet();
    const open = new OpenLoads();
    await fill(a, "other", computed("v"));
    open.add("k", a.begin());
    await a.revalidate(["t"]);
    open.add("k", a.begin());
    for (const value of ["new", "old"]) a.set("k", computed(value, ["t"]), open.take("k"));
    expect(open.take("k")).toBeUndefined();
    expect((await a.get("k")).value).toBeUndefined();
  });
});

describe("stale values", () => {
  test("one caller in the fleet refreshes, and the others get the old value at once", async () => {
    const { a, b } = fleet();
    await fill(a, "k", computed("old"));
    await pass(2000);
    const answers = start([a, a, b, b], "k", { acceptsStale: true });
    await pass();
    expect(answers.map(({ value }) => value)).toEqual(Array(4).fill("old"));
    const loads = answers.filter(({ load }) => load);
    expect(loads).toHaveLength(1);
    a.set("k", computed("new"), loads[0].load);
    await pass();
    expect(await b.get("k", { acceptsStale: true })).toEqual({ value: "new", load: undefined });
  });

  test("a caller who does not accept a stale value waits for the refresh", async () => {
    const { a, b } = fleet();
    await fill(a, "k", computed("old", ["t"]));
    await b.revalidate(["t"], Infinity);
    const { value, load } = await a.get("k");
    expect(value).toBe("old");
    const answers = start([a, b], "k");
    await pass(10);
    a.set("k", computed("new", ["t"]), load);
    await pass(100);
    expect(answers.map(({ value }) => value)).toEqual(["new", "new"]);
  });

  test("a soft invalidation turns into a hard one at its deadline, for older entries only", async () => {
    const { a, b } = fleet();
    for (const key of ["early", "late"]) await fill(a, key, computed("old", ["t"], Infinity));
    await b.revalidate(["t"], 5000);
    await fill(a, "younger", computed("new", ["t", "u"], Infinity));
    await b.revalidate(["u"], Infinity);
    expect((await a.get("early")).value).toBe("old");
    await pass(5000);
    expect((await a.get("late")).value).toBeUndefined();
    expect((await a.get("younger")).value).toBe("new");
  });

  test("no entry outlives the stale option", async () => {
    const a = fleet().server({ stale: "1h" });
    await fill(a, "k", computed("v", [], Infinity));
    await pass(3_600_000);
    expect((await a.get("k")).value).toBeUndefined();
  });
});

describe("conditions of a read", () => {
  test("readers who share a read are each judged by their own tags", async () => {
    const { a, b, server } = fleet();
    await fill(a, "k", computed("v"));
    await b.revalidate(["/x", "/y"]);
    const cold = server();
    const answers = { "/ok": [], "/x": [], "/y": [] };
    for (const tag of Object.keys(answers)) answers[tag] = start([cold], "k", { tags: [tag] });
    await pass(3100);
    expect(Object.values(answers).map(([{ value }]) => value)).toEqual(["v", undefined, undefined]);
  });

  test("an entry from before the server started is looked up once for each list of tags", async () => {
    const { a, server, exchanges } = fleet({ maxLag: "1m" });
    await fill(a, "k", computed("v"));
    await a.revalidate(["other"]);
    const cold = server();
    const tags = ["a long tag ".repeat(60)];
    await cold.get("k", { tags });
    const before = exchanges.length;
    for (let i = 0; i < 3; i++) expect((await cold.get("k", { tags })).value).toBe("v");
    expect(exchanges).toHaveLength(before);
  });

  test("an entry and an invalidation may have more than 128 tags", async () => {
    const { a, b } = fleet();
    const tags = (prefix) => Array.from({ length: 300 }, (_, at) => `${prefix}${at}`);
    await fill(a, "k", computed("v", tags("t")));
    expect((await b.get("k")).value).toBe("v");
    await b.revalidate([...tags("u"), "t299"]);
    expect((await a.get("k")).value).toBeUndefined();
  });

  test("judge makes a value stale or a miss", async () => {
    const { a } = fleet();
    for (const key of ["k", "l"]) await fill(a, key, computed("v"));
    expect(await a.get("k", { judge: () => "expired" })).toEqual({ value: "v", load: expect.anything() });
    expect(await a.get("l", { judge: () => "invalid" })).toEqual({
      value: undefined,
      load: expect.anything(),
    });
  });
});

describe("a set without a get", () => {
  test("replaces the copies of other servers", async () => {
    const { a, b } = fleet();
    await fill(a, "k", computed("old"));
    await b.replace("k", computed("new"));
    expect((await a.get("k")).value).toBe("new");
    await b.replace("k", undefined);
    expect((await a.get("k")).value).toBeUndefined();
  });

  test.each([0, 5000, Infinity])(
    "keeps an invalidation since begin that allows %d ms more",
    async (servableFor) => {
      const { a, b } = fleet();
      await fill(a, "k", computed("old"));
      const load = a.begin();
      await b.revalidate(["t"], servableFor);
      await a.replace("k", computed("new", ["t"]), load);
      expect((await b.get("k")).value).toBeUndefined();
    },
  );
});

describe("values from the build", () => {
  const seed = async () => computed("built", ["t"], Infinity);

  test("are served until a tag changes, also by a server that starts later", async () => {
    const { a, server, shared } = fleet();
    expect(await a.get("k", { seed })).toEqual({ value: "built", load: undefined });
    expect(shared.rows.size).toBe(0);
    await a.revalidate(["t"]);
    expect((await server().get("k", { seed })).value).toBeUndefined();
  });

  test("do not come back when the history is lost", async () => {
    const { a, histories } = fleet();
    await a.get("k", { seed });
    await a.revalidate(["t"]);
    histories.flush();
    expect((await a.get("k", { seed })).value).toBeUndefined();
  });
});

describe("without a coordinator", () => {
  test("one server keeps an invalidation during a load", async () => {
    const cache = new HostCache("host", {});
    const { load } = await cache.get("k");
    await cache.revalidate(["t"]);
    cache.set("k", computed("old", ["t"]), load);
    await fill(cache, "k", computed("new", ["t"]));
    expect((await cache.get("k")).value).toBe("new");
  });

  test("a shared store is refused, with the fix", () => {
    const stores = [new MemoryStore(), new StagedStore()];
    expect(() => new HostCache("host", { stores })).toThrow(/Add to the namespace: coordinator/);
  });
});

test("a failed invalidation is reported", async () => {
  const { a, errors, outage } = fleet();
  outage.isOn = true;
  await a.revalidate(["t"]);
  expect(errors.map(({ code }) => code)).toEqual(["coordinator_failed"]);
});

describe("a host that reads in two steps", () => {
  test("a peek at a missing key holds up nobody", async () => {
    const { a, b } = fleet();
    expect(await a.peek("k")).toEqual({});
    const answers = start([b], "k");
    await pass();
    expect(answers[0].load).toBeDefined();
  });

  test("a peek gives a stale value until another server has replaced it", async () => {
    const { a, b } = fleet();
    await fill(a, "k", computed("old"));
    await pass(1000);
    expect(await a.peek("k")).toEqual({ value: "old", isBeingReplaced: true });
    expect(await a.get("k", { leavesStale: true })).toEqual({ value: "old", isBeingReplaced: true });
    await fill(b, "k", computed("new"));
    expect(await a.peek("k")).toEqual({ value: "new" });
  });

  test("tags that are named after the get are checked from the position of the load", async () => {
    const { a } = fleet();
    await a.revalidate(["before"]);
    const { position } = (await a.get("k")).load;
    await a.revalidate(["hard"]);
    await a.revalidate(["soft"], 5000);
    expect(await a.validitySince(position, ["before", "other"])).toBe("valid");
    expect(await a.validitySince(position, ["other", "hard"])).toBe("invalid");
    expect(await a.validitySince(position, ["soft"])).toBe("expired");
    expect(await a.validitySince({}, ["before"])).toBe("invalid");
    await pass(5000);
    expect(await a.validitySince(position, ["soft"])).toBe("invalid");
  });
});
