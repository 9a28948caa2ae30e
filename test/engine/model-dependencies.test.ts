import { AsyncLocalStorage } from "node:async_hooks";
import { createCache, MemoryStore, Namespace, withDependencies } from "cairn-cache";
import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { CapableStore, pass, START, useFakeClock } from "../support/staging.ts";

// The model of model.test.ts for `withDependencies`: pages are built from carts and prices, and carts from prices, in
// one isolate or in a fleet. Each value lists all the values that went into it, each with its birth, which is a place
// in the order of events. No answer may have an ingredient that was born before a change which its caller can know of.

useFakeClock();

/** One for all histories, because each storage that has been used slows down every later promise. */
const storage = new AsyncLocalStorage();

const MAX_LAG = 200;
const KEYS = ["a", "b"];
const INNER = { page: ["cart", "price"], cart: ["price"], price: [] };

const name = fc.constantFrom("page", "page", "cart", "price");
const step = fc.record({
  call: fc.constantFrom(
    ...["swr", "swr", "swr", "swr", "swr", "get", "swrMany", "refresh", "restart", "evict"],
    ...["set", "remove", "tag", "prefix", "clear", "expire", "expireTag"],
  ),
  name,
  changed: fc.constantFrom("price", "price", "cart"),
  key: fc.constantFrom(...KEYS),
  where: fc.nat(1),
  pause: fc.constantFrom(0, 0, 0, 1, 30, 120, 450),
});
const scenario = fc.record({
  isFleet: fc.boolean(),
  policy: fc.constantFrom(
    {},
    {},
    { staleIfError: 2000 },
    { staleIfError: 2000, softTimeout: 20 },
    { notFound: 500 },
  ),
  // Each of these is used in turn, by whichever loader, store or coordinator needs one next.
  delays: fc.array(fc.constantFrom(0, 0, 0, 2, 15, 60), { minLength: 1, maxLength: 20 }),
  habits: fc.array(fc.constantFrom("swr", "swr", "swr", "swrMany", "get", "flood", "revalidate", "fail"), {
    minLength: 1,
    maxLength: 11,
  }),
  steps: fc.array(step, { minLength: 20, maxLength: 50 }),
});

const sleep = (ms) => ms && new Promise((resolve) => setTimeout(resolve, ms));

function inTurn(items) {
  let used = 0;
  return () => items[used++ % items.length];
}

async function run({ isFleet, policy, delays, habits, steps }, seen) {
  vi.setSystemTime(START);
  const [nextDelay, nextHabit] = [inTurn(delays), inTurn(habits)];
  const slowly = async (work) => {
    await sleep(nextDelay());
    const result = work();
    await sleep(nextDelay());
    return result;
  };
  const shared = Object.assign(new CapableStore(), {
    isLocal: !isFleet,
    run: (_method, _args, call) => slowly(call),
  });
  const histories = new MemoryHistories();

  function newIsolate() {
    const persistentMap = new Map();
    const exchange = (history, request) => slowly(() => histories.exchange(history, request));
    const coordinator = isFleet ? new TestCoordinator(exchange, { maxLag: MAX_LAG }) : undefined;
    const stores = [new MemoryStore({ persistentMap }), shared];
    const namespace = () =>
      new Namespace({ ...policy, stores, coordinator, fresh: 600, stale: 1200, onError() {} });
    const plain = createCache({ page: namespace(), cart: namespace(), price: namespace() });
    return { persistentMap, cache: withDependencies(plain, storage) };
  }
  const isolates = Array.from({ length: isFleet ? 2 : 1 }, newIsolate);

  let order = 0;
  const changes = [];
  const endOfChange = new Map();
  const violations = [];

  async function load(cache, name, key, { set, previous }) {
    const born = ++order;
    const habit = nextHabit();
    set({ tags: [`tag ${key}`] }, key);
    await sleep(nextDelay());
    if (habit === "fail") throw new Error("origin down");
    if (habit === "revalidate" && previous?.ingredients) return previous;

    const ingredients = [{ name, key, born }];
    for (const inner of INNER[name]) {
      const loader = (each, context) => load(cache, inner, each, context);
      const many =
        habit === "flood" ? [...KEYS, ...Array.from({ length: 130 }, (_, at) => `absent ${at}`)] : [key];
      const { val } = await (habit === "swrMany"
        ? cache[inner].swrMany(KEYS, (keys, context) =>
            keys.map((each) => loader(each, { set: context.set })),
          )
        : habit === "swr"
          ? cache[inner].swr(key, loader)
          : cache[inner].getMany(many));
      for (const value of [val].flat()) ingredients.push(...(value?.ingredients ?? []));
      await sleep(nextDelay());
    }
    return { ingredients };
  }

  async function read(isolate, call) {
    const now = Date.now();
    const known = changes.filter((change) => change.isolate === isolate || now >= change.endedAt + MAX_LAG);
    for (const value of [(await call()).val].flat()) {
      for (const { name, key, born } of value?.ingredients ?? []) {
        const relevant = known.filter((change) => change.name === name && change.keys.includes(key));
        // Of a `set` and another isolate's change at the same time, either may win.
        const settled = endOfChange.get(born) ?? born;
        if (relevant.some((change) => settled < change.born))
          violations.push(`${name} ${key} of ${born} is gone`);
        if (relevant.length && value.ingredients[0].name !== name) seen.innerValuesAfterChanges++;
      }
    }
  }

  async function change(isolate, name, keys, call) {
    const born = ++order;
    endOfChange.set(born, Infinity);
    if (!(await call(born)).err) changes.push({ isolate, name, keys, born, endedAt: Date.now() });
    endOfChange.set(born, ++order);
  }

  function perform({ call, name, changed, key, where }) {
    const at = where % isolates.length;
    const isolate = isolates[at];
    const { cache } = isolate;
    const loader = (each, context) => load(cache, name, each, context);
    const tags = { tags: [`tag ${key}`] };
    const changeKey = (how) => change(isolate, changed, [key], how);
    return {
      swr: () => read(isolate, () => cache[name].swr(key, loader)),
      get: () => read(isolate, () => cache[name].get(key)),
      refresh: () => read(isolate, () => cache[name].refresh(key, loader)),
      swrMany: () =>
        read(isolate, () =>
          cache[name].swrMany(KEYS, (keys, { set }) => keys.map((each) => loader(each, { set }))),
        ),
      set: () =>
        changeKey((born) => cache[changed].set(key, { ingredients: [{ name: changed, key, born }] }, tags)),
      remove: () => changeKey(() => cache[changed].remove(key)),
      tag: () => changeKey(() => cache[changed].invalidate(tags)),
      prefix: () => changeKey(() => cache[changed].invalidate({ prefix: key })),
      clear: () => change(isolate, changed, KEYS, () => cache[changed].clear()),
      expire: () => cache[changed].expire(key),
      expireTag: () => cache[changed].expire(tags),
      evict: () => isolate.persistentMap.clear(),
      restart: () => at && isolates.splice(at, 1, newIsolate()),
    }[call]();
  }

  const unsettled = new Set(steps);
  for (const each of steps) {
    Promise.resolve(perform(each)).then(() => unsettled.delete(each));
    if (each.pause) await pass(each.pause);
  }
  await pass(120_000);
  expect([violations, unsettled.size, vi.getTimerCount()]).toEqual([[], 0, 0]);
}

it("keeps what is gone out of every value that was built from it, through any history", async () => {
  const seen = { innerValuesAfterChanges: 0 };
  const numRuns = Number(process.env.MODEL_RUNS ?? 150);
  await fc.assert(
    fc.asyncProperty(scenario, (history) => run(history, seen)),
    { seed: 20_300_114, numRuns },
  );
  // The histories must reach what they are meant to check.
  expect(seen.innerValuesAfterChanges).toBeGreaterThan(numRuns);
}, 600_000);
