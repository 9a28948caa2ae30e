import { setImmediate } from "node:timers/promises";
import type { Counts } from "./counters.ts";
import { Random } from "./random.ts";
import { stampede } from "./stampede.ts";
import { startTraffic } from "./traffic.ts";
import { type Product, type Violation, World } from "./world.ts";

/**
 * Runs the history of one seed, and gives what it violated. It adds what it reached to `counts`, and
 * its events to `trace`. It takes over the globals, so only one may run at a time.
 */
export async function runHistory(
  product: Product,
  seed: number,
  counts: Counts = new Map(),
  trace?: string[],
): Promise<Violation[]> {
  const world = new World(product, seed, counts, trace);
  const { scheduler } = world;
  trace?.push(`seed ${seed}: ${JSON.stringify(world.scenario, undefined, 1).replace(/\n */g, " ")}`);

  let isEndless = false;
  const settle = async () => {
    if (isEndless) return;
    isEndless = !(await scheduler.drain());
    if (isEndless) world.violate("every call settles", "the timers never end");
    for (const { name, calls } of world.isolates) {
      for (const label of calls.values()) world.violate("every call settles", `${label} of ${name} hangs`);
      calls.clear();
    }
  };
  const onRejection = (reason: unknown) =>
    world.violate("every call settles", `a rejection was not handled: ${reason}`);

  process.on("unhandledRejection", onRejection);
  const uninstall = scheduler.install(new Random(~seed));
  try {
    startTraffic(world);
    await settle();
    if (world.random.chance(0.3)) await stampede(world, settle);
  } finally {
    uninstall();
    // A storage that has been used slows every promise of the process down.
    world.storage.disable();
    // Rejections are reported only once the event loop turns.
    await setImmediate();
    process.off("unhandledRejection", onRejection);
  }
  return world.violations;
}
