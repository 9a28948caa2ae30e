import { change, type Order, read } from "./calls.ts";
import { Isolate } from "./isolate.ts";
import { befall, holdUp } from "./mishaps.ts";
import { readAny } from "./pages.ts";
import type { World } from "./world.ts";

// Races that chance alone would stage too rarely. Their timing is still random.

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** Reads `after` so long, in `reader` or else in any isolate. It may spend the end of that time computing. */
export function probe(world: World, after: number, order: Order, reader?: Isolate): void {
  const { random, scheduler } = world;
  const computing = random.chance(0.2) ? random.upTo(after) : 0;
  scheduler.after(after - computing, () => {
    const isolate = reader && world.isolates.includes(reader) ? reader : random.pick(world.isolates);
    const run = async () => {
      if (computing) await scheduler.compute(computing, isolate);
      await readAny(isolate, order);
    };
    scheduler.after(0, run, isolate);
  });
}

/** A second change of the same keys comes just after the clock has jumped, so that it does not wait for the first. */
export function race(isolate: Isolate, order: Order): void {
  const { world } = isolate;
  const { random, scenario, scheduler } = world;
  if (!scenario.mishaps.includes("clockStep")) return;
  const overtake = async () => {
    befall(world, "clockStep", isolate);
    await change(isolate, random.pick(scenario.changes), order);
    probe(world, random.upTo(10 * scenario.latency), order, isolate);
  };
  scheduler.after(0, overtake, isolate);
}

/** An entry dies while a batch that has found it waits for its other keys, and another read then joins that batch. */
export async function joinSlowBatch(isolate: Isolate): Promise<void> {
  const { world } = isolate;
  const { random, scenario, scheduler } = world;
  const window = 6 * scenario.latency + 1;
  const order = {
    keys: [random.pick(scenario.keys), "never loaded"],
    terms: { fresh: window, stale: window },
  };
  await read(isolate, "refresh", { ...order, loadTime: 0 });
  scheduler.after(window / 2 + random.upTo(window / 2), () => read(isolate, "getMany", order), isolate);
  scheduler.after(window, () => read(isolate, "get", order), isolate);
}

/** An entry is changed, here or elsewhere, while a read that could fall back on it waits for a slow load. */
export async function changeBeforeSoftTimeout(reader: Isolate, order: Order): Promise<void> {
  const { world } = reader;
  const { random, scenario, scheduler } = world;
  const { softTimeout = 0 } = scenario.namespace;
  await read(reader, "refresh", { ...order, terms: { ...order.terms, fresh: 5, stale: 5 }, loadTime: 0 });
  await sleep(10);
  const writer = random.chance(0.5) ? reader : random.pick(world.isolates);
  const delay = random.upTo(softTimeout + 2 * scenario.latency);
  scheduler.after(delay, () => change(writer, random.pick(scenario.changes), order), writer);
  await read(reader, "swr", { ...order, loadTime: 2 * softTimeout + 4 * scenario.latency });
}

/** A cold isolate's first exchanges are all sent without an epoch, and may be answered under different ones. */
export function rush(isolate: Isolate, order: Order): void {
  const { world } = isolate;
  const { random, scenario, scheduler } = world;
  if (!scenario.mishaps.includes("flush")) return;
  const overlap = async () => {
    befall(world, "flush", isolate);
    if (!(await change(isolate, random.pick(scenario.changes), order))) return;
    if (random.chance(0.5)) befall(world, "partition", isolate);
    await read(isolate, random.pick(scenario.reads), order);
  };
  scheduler.after(random.upTo(3 * scenario.latency), overlap, isolate);
}

/** A relay is refreshed just before a change, and a reader is answered from that just after it. */
export async function changeBehindRelay(writer: Isolate, order: Order): Promise<void> {
  const { world } = writer;
  const { random, scenario, scheduler, isolates } = world;
  const { maxLag } = scenario.coordinator;
  const reader = random.pick(isolates.filter((isolate) => isolate !== writer));
  scheduler.after(0, () => read(reader, "swr", { ...order, loadTime: 0 }), reader);
  await sleep(maxLag + 8 * scenario.latency);
  const neighbour = new Isolate(world, reader.region);
  scheduler.after(0, () => read(neighbour, "get", order), neighbour);
  await sleep(scenario.latency);
  // The relay may get its reply only after the change.
  if (random.chance(0.7)) for (const relay of world.relays.values()) holdUp(relay, 4 * scenario.latency + 5);
  if (!(await change(writer, "prefix", order))) return;
  for (const after of [1 + random.upTo(scenario.latency), maxLag]) probe(world, after, order, reader);
}

/** A new isolate hears of one epoch from its relay, while its own change goes to the next. */
export async function changeAheadOfRelay(neighbour: Isolate, order: Order): Promise<void> {
  const { world } = neighbour;
  const { random, scenario, scheduler } = world;
  await read(neighbour, "swr", { ...order, loadTime: 0 });
  await sleep(scenario.coordinator.maxLag);
  await read(neighbour, "get", order);
  world.histories.flush();
  const isolate = new Isolate(world, neighbour.region);
  const overlap = async () => {
    const reading = read(isolate, "get", order);
    await sleep(random.upTo(scenario.latency));
    await Promise.all([reading, change(isolate, "prefix", order)]);
    if (random.chance(0.6)) isolate.cuts.coordinator = { until: scheduler.now + 500, isSilent: false };
    await read(isolate, "get", order);
  };
  scheduler.after(0, overlap, isolate);
}
