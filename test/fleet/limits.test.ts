import { createHook } from "node:async_hooks";
import { unwrap } from "cairn-cache";
import { describe, expect, it, vi } from "vitest";
import { compileGlob } from "../../src/engine/invalidation/glob.ts";
import { clientOf } from "../support/fleet-staging.ts";
import { MemoryHistories } from "../support/memory-engine.ts";
import { CapableStore, isolate, useFakeClock } from "../support/staging.ts";
import { numbered } from "./suite-history.ts";

vi.mock("../../src/engine/invalidation/glob.ts", { spy: true });
useFakeClock();

/** Gives the function that starts an isolate of a new fleet. */
function fleetWith(options = {}) {
  const [histories, shared] = [new MemoryHistories(), new CapableStore()];
  return () =>
    isolate([shared], { fresh: "1h", stale: "1h", coordinator: clientOf(histories).coordinator(options) });
}

describe.each([
  ["maxRules", 256, {}, (user, name: string) => user.invalidate({ prefix: name })],
  ["maxHistory", 20, { maxHistory: 20 }, (user, name: string) => user.remove(name)],
])("one change more than %s", (option, limit, options, change) => {
  async function afterChanges(settings: object) {
    const start = fleetWith(settings);
    const [writer, reader] = [start(), start()];
    unwrap(await writer.user.swr("untouched", () => "value"));
    for (const name of numbered(limit + 1, "other")) unwrap(await change(writer.user, name));
    const { val } = await reader.user.get("untouched");
    await reader.user.get("untouched");
    return { val, errors: [writer.errors, reader.errors] };
  }

  it("makes older entries misses, and the writer and the reader are each told once", async () => {
    const told = [{ code: "limit", tier: "test", message: expect.stringContaining(`${option} (${limit} `) }];
    expect(await afterChanges(options)).toMatchObject({ val: undefined, errors: [told, told] });
  });

  it("does no harm when the option is raised", async () => {
    expect(await afterChanges({ [option]: limit + 1 })).toEqual({ val: "value", errors: [[], []] });
  });
});

it.each([
  [{ maxRules: 1001 }, "maxRules must be a whole number from 1 to 1,000"],
  [{ maxRules: 0.5 }, "maxRules must be"],
  [{ lease: "2h" }, "lease must be an hour at most"],
  [{ lease: -1 }, "lease must be"],
  [{ region: 7 }, "region must be a string"],
])("a coordinator refuses %j", (options, message) => {
  expect(() => clientOf().coordinator(options as never)).toThrow(message);
});

describe("the work of a coordinator", () => {
  it.each([
    ["one kind after the other", (at: number, count: number) => at < count / 2],
    ["by turns", (at: number) => at % 2 === 0],
  ])(
    "grows only with the number of removals and invalidations that come at once, %s",
    async (_, isRemoval) => {
      vi.useRealTimers();
      async function promisesFor(count: number): Promise<number> {
        const { user } = isolate([], { storeTimeout: "1m", coordinator: clientOf().coordinator() });
        let promises = 0;
        const hook = createHook({ init: () => void promises++ }).enable();
        const calls = numbered(count).map((name, at) =>
          isRemoval(at, count) ? user.remove(name) : user.invalidate({ tags: [name] }),
        );
        const results = await Promise.all(calls).finally(() => hook.disable());
        expect(results.filter(({ err }) => err)).toEqual([]);
        return promises;
      }
      expect(await promisesFor(2400)).toBeLessThan(4.2 * (await promisesFor(600)));
    },
  );

  it("compiles each pattern once for a cold read of 1,000 entries", async () => {
    const start = fleetWith();
    const writer = start().user;
    const keys = numbered(1000);
    unwrap(await writer.setMany(keys.map((key) => [key, "value"])));
    for (const name of numbered(250, "other")) unwrap(await writer.invalidate({ pattern: `${name}*` }));
    vi.mocked(compileGlob).mockClear();
    expect(await start().user.getMany(keys)).toEqual({ val: keys.map(() => "value") });
    expect(compileGlob).toHaveBeenCalledTimes(250);
  });
});
