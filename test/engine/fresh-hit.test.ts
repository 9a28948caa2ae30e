import { MemoryStore } from "cairn-cache/stores";
import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { isolate, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";

// `get` and `swr` take the fast path where they can, and `lookup` never does. So one history is run with each, and
// all that can be seen of the two runs must be equal.

useFakeClock();

const step = fc.record({
  call: fc.constantFrom(
    "get",
    "get",
    "swr",
    "swr",
    "swr",
    "set",
    "expire",
    "invalidate",
    "evict",
    "removeElsewhere",
  ),
  key: fc.constantFrom("a", "b"),
  value: fc.constantFrom("v", 0, null, undefined, { $cairn: 1, value: "a user's" }),
  tags: fc.constantFrom(undefined, ["t"]),
  wait: fc.constantFrom(0, 0, 100, 300, 800, 2500),
});
const scenario = fc.record({
  policy: fc.constantFrom(
    {},
    { staleIfError: 5000 },
    { notFound: 500 },
    { refreshAhead: 300 },
    { sliding: { maxAge: 4000 } },
    { recheckAfter: 200 },
  ),
  hasSharedTier: fc.boolean(),
  hasCoordinator: fc.boolean(),
  hasListener: fc.boolean(),
  steps: fc.array(step, { minLength: 10, maxLength: 30 }),
});

async function run({ policy, hasSharedTier, hasCoordinator, hasListener, steps }, read) {
  vi.setSystemTime(START);
  const seen = [];
  const [persistentMap, shared, histories] = [new Map(), new StagedStore(), new MemoryHistories()];
  const exchange = async (name, request) => seen.push("exchange") && histories.exchange(name, request);
  const { user } = isolate([], {
    ...policy,
    stores: [new MemoryStore({ persistentMap }), hasSharedTier ? shared : undefined],
    coordinator: hasCoordinator ? new TestCoordinator(exchange) : undefined,
    onEvent: hasListener ? (event) => seen.push(event) : undefined,
  });
  for (const { call, key, value, tags, wait } of steps) {
    const loader = () => seen.push("load") && value;
    const calls = {
      get: () => read(user, key),
      swr: () => read(user, key, loader, { tags }),
      set: () => user.set(key, value, { tags }),
      expire: () => user.expire(key),
      invalidate: () => user.invalidate({ tags: ["t"] }),
      evict: () => persistentMap.clear(),
      removeElsewhere: () => shared.rows.clear(),
    };
    const result = calls[call]();
    await pass(wait);
    seen.push(await result);
  }
  await pass(60_000);
  return { seen, storeCalls: shared.calls.map(([method, key]) => [method, key]) };
}

it("gives the same values, events, loads and store calls as the general path", async () => {
  const fast = (user, key, loader, options) => (loader ? user.swr(key, loader, options) : user.get(key));
  const general = async (user, ...args) => ({ val: (await user.lookup(...args)).val.value });
  await fc.assert(
    fc.asyncProperty(scenario, async (history) => {
      expect(await run(history, fast)).toEqual(await run(history, general));
    }),
    { seed: 20_300_112, numRuns: 300 },
  );
});
