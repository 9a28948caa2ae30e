import { change, type Order, read } from "./calls.ts";
import { Isolate } from "./isolate.ts";
import { befall, tempt } from "./mishaps.ts";
import type { Terms } from "./origin.ts";
import { readAny, visit } from "./pages.ts";
import {
  changeAheadOfRelay,
  changeBeforeSoftTimeout,
  changeBehindRelay,
  joinSlowBatch,
  probe,
  race,
  rush,
} from "./races.ts";
import { TAGS } from "./scenario.ts";
import type { World } from "./world.ts";

// The stormy part of a history: requests at random, and mishaps among them.

function orderOf({ random, scenario }: World): Order {
  const first = random.pick(scenario.keys);
  const terms: Terms = {};
  if (random.chance(0.7)) terms.tags = random.some(TAGS, 0.6);
  if (random.chance(0.1)) {
    terms.fresh = random.pick([20, 500]);
    terms.stale = terms.fresh * random.pick([1, 3]);
  }
  return { keys: [first, ...scenario.keys.filter((key) => key !== first && random.chance(0.4))], terms };
}

/** One call, and by chance what is most likely to go wrong with it. */
async function act(isolate: Isolate, order: Order, changeRate: number): Promise<void> {
  const { world } = isolate;
  const { random, scenario, scheduler } = world;
  const { keys, terms } = order;
  const isChange = random.chance(changeRate);
  tempt(world, isolate);
  if (random.chance(0.35)) {
    // A rival for one of the keys, while this call is under way.
    const delay = random.upTo(
      random.pick([1, 4]) * scenario.latency + (isChange ? 0 : random.upTo(scenario.loadTime)),
    );
    scheduler.after(
      delay,
      () => act(isolate, { keys: [random.pick(keys)], terms }, isChange ? 0.6 : scenario.changeRate),
      isolate,
    );
  }
  if (isChange && random.chance(0.15)) race(isolate, order);
  if (!isChange) await readAny(isolate, order);
  else if (await change(isolate, random.pick(scenario.changes), order)) {
    // The first moments at which the change must hold, there and here.
    if (random.chance(0.7)) probe(world, scenario.coordinator.maxLag, order);
    if (random.chance(scenario.mishapRate)) befall(world, "partition", isolate);
    if (random.chance(0.6)) await readAny(isolate, order);
  }
}

/** One request: a few calls, one after the other. */
async function serve(isolate: Isolate): Promise<void> {
  const { random, scenario, scheduler } = isolate.world;
  if (scenario.sharedTiers && random.chance(0.02)) await joinSlowBatch(isolate);
  if (scenario.relays && random.chance(0.06)) await changeBehindRelay(isolate, orderOf(isolate.world));
  if (scenario.relays && random.chance(0.05)) await changeAheadOfRelay(isolate, orderOf(isolate.world));
  const { softTimeout, staleIfError } = scenario.namespace;
  if (softTimeout && staleIfError && random.chance(0.1))
    await changeBeforeSoftTimeout(isolate, orderOf(isolate.world));
  do {
    if (isolate.hasMemory && random.chance(0.1)) {
      // A sync of another namespace may take this one along.
      isolate.world.count("another namespace read");
      await isolate.open(undefined, "other").swr("key", () => 0);
    }
    await act(isolate, orderOf(isolate.world), scenario.changeRate);
    if (random.chance(0.1)) await scheduler.compute(random.upTo(50), isolate);
  } while (random.chance(0.2));
}

/** Schedules the requests of a history. */
export function startTraffic(world: World): void {
  const { random, scenario, scheduler, isolates } = world;
  for (let count = scenario.isolates; count--; ) new Isolate(world);
  let time = 0;
  for (const isolate of scenario.isWarm ? isolates : []) {
    const order = { ...orderOf(world), keys: scenario.keys, loadTime: 0 };
    const warmUp = async () => {
      await read(isolate, "swrMany", order);
      if (scenario.pageShare) await visit(isolate, order, "swr");
    };
    scheduler.after(time, warmUp, isolate);
    time += 6 * scenario.latency;
  }

  let isolate = random.pick(isolates);
  const arrive = () => {
    if (random.chance(0.08)) {
      world.count("cold isolate arrived");
      isolate = new Isolate(world);
      rush(isolate, orderOf(world));
    } else if (random.chance(0.6) || !isolates.includes(isolate)) isolate = random.pick(isolates);
    scheduler.after(0, serve.bind(undefined, isolate), isolate);
  };
  for (let count = scenario.requests; count--; ) {
    time += random.upTo(random.pick([0, scenario.latency, scenario.pace, scenario.pace]));
    scheduler.after(time, arrive);
  }
}
