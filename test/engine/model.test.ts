import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import {
  CapableStore,
  isolate,
  pass,
  START,
  StagedStore,
  seedChance,
  useFakeClock,
} from "../support/staging.ts";

// Random histories of calls, faults and time on the real engine, with every answer checked against
// guarantees 1 to 4. Each value names its birth, a place in the order of events: the call of its `set`,
// or of its loader. That is all that the model needs to know.

useFakeClock();

const [FRESH, STALE, STORE_TIMEOUT, LOAD_TIMEOUT] = [300, 1000, 100, 400];
const KEYS = ["a", "b", "c"];

const key = fc.constantFrom(...KEYS);
const keys = fc.array(key, { minLength: 1, maxLength: 3 });
const origin = fc.record({
  takes: fc.constantFrom(0, 0, 5, 60, 250, 500),
  ends: fc.constantFrom("value", "value", "value", "value", "missing", "throws", "aborts", "fails a"),
});
const step = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({ call: fc.constantFrom("swr", "swr", "swr", "get", "refresh"), key, origin }),
  },
  { weight: 3, arbitrary: fc.record({ call: fc.constantFrom("swrMany", "getMany"), keys, origin }) },
  {
    weight: 4,
    arbitrary: fc.record({
      call: fc.constantFrom("set", "remove", "expire", "expireTag", "tag", "prefix"),
      key,
    }),
  },
  { weight: 1, arbitrary: fc.record({ call: fc.constantFrom("setMany", "clear", "evict"), keys }) },
  { weight: 6, arbitrary: fc.record({ wait: fc.constantFrom(0, 0, 1, 20, 120, 350, 900) }) },
);
const fault = fc.record({
  before: fc.constantFrom(0, 0, 0, 3, 40, 150, 600),
  after: fc.constantFrom(0, 0, 0, 3, 40, 150),
  fails: fc.constantFrom(false, false, false, false, false, false, true),
});
const scenario = fc.record({
  tiers: fc.constantFrom(
    "memory",
    "plain",
    "memory plain",
    "memory capable",
    "capable plain",
    "memory local local",
  ),
  policy: fc.constantFrom(
    {},
    {},
    { staleIfError: 500 },
    { staleIfError: 500, softTimeout: 30 },
    { notFound: 200 },
    { refreshAhead: 100, jitter: 0.5 },
    { sliding: { maxAge: 1500 } },
    { recheckAfter: 50 },
  ),
  coordinated: fc.boolean(),
  faults: fc.array(fault, { minLength: 1, maxLength: 30 }),
  steps: fc.array(step, { minLength: 10, maxLength: 50 }),
});

const sleep = (ms) => ms && new Promise((resolve) => setTimeout(resolve, ms));

function storeOf(kind, nextFault) {
  const store = Object.assign(kind === "capable" ? new CapableStore() : new StagedStore(), {
    isLocal: kind === "local",
  });
  store.run = async (_method, _args, call) => {
    const { before, after, fails } = nextFault();
    await sleep(before);
    if (fails) throw new Error("store down");
    const result = call();
    await sleep(after);
    return result;
  };
  return store;
}

async function run({ tiers, policy, coordinated, faults, steps }, seen) {
  vi.setSystemTime(START);
  using _chance = seedChance();
  let faultsUsed = 0;
  const [first, ...rest] = tiers.split(" ");
  const lower = (first === "memory" ? rest : [first, ...rest]).map((kind) =>
    storeOf(kind, () => faults[faultsUsed++ % faults.length]),
  );
  const histories = new MemoryHistories();
  const app = isolate(lower, {
    ...(first !== "memory" && { stores: lower }),
    ...policy,
    fresh: FRESH,
    stale: STALE,
    storeTimeout: STORE_TIMEOUT,
    loadTimeout: LOAD_TIMEOUT,
    coordinator: coordinated
      ? new TestCoordinator(async (name, request) => histories.exchange(name, request))
      : undefined,
  });
  const longestLife = (policy.sliding?.maxAge ?? STALE) + (policy.staleIfError ?? 0);

  let order = 0;
  const violations = [];
  const writtenAt = new Map();
  /** For each key: values born before this are gone. */
  const fence = { a: 0, b: 0, c: 0 };
  /** For each key: the changes under way, the place of the last one's end, and the loads under way. */
  const changing = { a: 0, b: 0, c: 0 };
  const changedAt = { a: 0, b: 0, c: 0 };
  const loads = { a: new Set(), b: new Set(), c: new Set() };
  /** The keys that have had a load which was too slow. */
  const timedOut = new Set();

  async function load(wanted, { takes, ends }, { set }, calledAt, isForced) {
    const born = ++order;
    const own = { calledAt, until: Date.now() + LOAD_TIMEOUT };
    for (const each of wanted) {
      // Two calls with a change between them, or during one, have a right to a load each.
      const isSinceChange = (other) => other.calledAt > changedAt[each] && Date.now() < other.until;
      if (!changing[each] && !isForced && isSinceChange(own) && [...loads[each]].some(isSinceChange)) {
        violations.push(`2: load ${born} of ${each} overlaps another`);
      }
      loads[each].add(own);
      if (takes > LOAD_TIMEOUT) timedOut.add(each);
    }
    await sleep(takes);
    for (const each of wanted) loads[each].delete(own);
    if (ends === "throws") throw Object.assign(new Error("origin down"), { keys: wanted });
    if (ends === "aborts")
      throw Object.assign(new Error("aborted"), { name: "AbortError", keys: wanted, calledAt });
    for (const each of wanted) set({ tags: [`tag ${each}`] }, each);
    writtenAt.set(born, Date.now());
    return wanted.map((each) => {
      if (ends === "fails a" && each === "a") return Object.assign(new Error("no row"), { keys: [each] });
      return ends === "missing" ? undefined : { key: each, born };
    });
  }

  async function read(wanted, method, argument, loader) {
    const [startedAt, fences] = [Date.now(), { ...fence }];
    const { val, err } = await app.user[method](argument, loader);
    if (err && loader) {
      const isOfItsKeys = (err.cause?.keys ?? [...timedOut]).some((each) => wanted.includes(each));
      if (!err.code.startsWith("load_") || !isOfItsKeys)
        violations.push(`4: ${err.code} although the origin answers`);
      if (err.cause?.calledAt && err.cause.calledAt !== loader.calledAt)
        violations.push("another caller's abort");
      if (err.cause?.calledAt) seen.aborts++;
      if (err.cause?.message === "no row") seen.failedKeys++;
    }
    for (const [at, value] of [val].flat().entries()) {
      if (!value) continue;
      seen.values++;
      if (value.key !== wanted[at]) violations.push(`5: ${value.key} for ${wanted[at]}`);
      if (value.born < fences[value.key])
        violations.push(`3: ${value.key} of ${value.born} after ${fences[value.key]}`);
      if (startedAt >= writtenAt.get(value.born) + longestLife)
        violations.push(`1: ${value.key} of ${value.born} is dead`);
    }
  }

  async function change(affected, call, fences = true) {
    const born = ++order;
    writtenAt.set(born, Date.now());
    for (const each of affected) changing[each]++;
    const { err } = await call((each) => ({ key: each, born }));
    seen[err ? "failedChanges" : "changes"]++;
    for (const each of affected) {
      changing[each]--;
      changedAt[each] = ++order;
      if (!err && fences) fence[each] = Math.max(fence[each], born);
    }
  }

  const tags = (each) => ({ tags: [`tag ${each}`] });
  function batchLoader(origin, isForced) {
    const calledAt = ++order;
    return Object.assign((wanted, context) => load(wanted, origin, context, calledAt, isForced), {
      calledAt,
    });
  }
  function loader(origin, isForced) {
    const batch = batchLoader(origin, isForced);
    const single = async (each, context) => {
      const [value] = await batch([each], context);
      if (value instanceof Error) throw value;
      return value;
    };
    return Object.assign(single, { calledAt: batch.calledAt });
  }
  const calls = {
    get: ({ key }) => read([key], "get", key),
    getMany: ({ keys }) => read(keys, "getMany", keys),
    swr: ({ key, origin }) => read([key], "swr", key, loader(origin)),
    swrMany: ({ keys, origin }) => read(keys, "swrMany", keys, batchLoader(origin)),
    refresh: ({ key, origin }) =>
      change([key], () => read([key], "refresh", key, loader(origin, true)).then(() => ({})), false),
    set: ({ key }) => change([key], (valueFor) => app.user.set(key, valueFor(key), tags(key))),
    setMany: ({ keys }) =>
      change(keys, (valueFor) =>
        app.user.setMany(
          keys.map((each) => [each, valueFor(each)]),
          { tags: KEYS.map((each) => `tag ${each}`) },
        ),
      ),
    remove: ({ key }) => change([key], () => app.user.remove(key)),
    expire: ({ key }) => change([key], () => app.user.expire(key), false),
    expireTag: ({ key }) => change([key], () => app.user.expire(tags(key)), false),
    tag: ({ key }) => change([key], () => app.user.invalidate(tags(key))),
    prefix: ({ key }) => change([key], () => app.user.invalidate({ prefix: key })),
    clear: () => change(KEYS, () => app.user.clear()),
    evict: async () => app.persistentMap.clear(),
  };

  let unsettled = 0;
  for (const each of steps) {
    if ("wait" in each) await pass(each.wait);
    else {
      unsettled++;
      calls[each.call](each).then(() => unsettled--);
    }
  }
  await pass(60_000);
  expect({ violations, unsettled, timers: vi.getTimerCount() }).toEqual({
    violations: [],
    unsettled: 0,
    timers: 0,
  });
}

it("keeps guarantees 1 to 4 through any history of calls, slow and failing tiers, and time", async () => {
  const seen = { values: 0, changes: 0, failedChanges: 0, aborts: 0, failedKeys: 0 };
  const numRuns = Number(process.env.MODEL_RUNS ?? 500);
  await fc.assert(
    fc.asyncProperty(scenario, (history) => run(history, seen)),
    { seed: 20_300_101, numRuns },
  );
  // The histories must reach what they are meant to check.
  expect(Math.min(seen.values, seen.changes, seen.failedChanges)).toBeGreaterThan(numRuns / 2);
  expect(Math.min(seen.aborts, seen.failedKeys)).toBeGreaterThan(numRuns / 10);
}, 600_000);
