import { change, type Order, read } from "./calls.ts";
import { Isolate } from "./isolate.ts";
import type { Route, Sender } from "./network.ts";
import type { Terms } from "./origin.ts";
import { type Mishap, RELAY_MISHAPS, type RelayMishap, TAGS } from "./scenario.ts";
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

function cutOff(senders: Sender[], world: World, route: Route): void {
  const { random, scenario, scheduler } = world;
  const cut = { until: scheduler.now + random.upTo(8 * scenario.pace + 500), isSilent: random.chance(0.4) };
  for (const sender of senders) {
    sender.cuts[route] = cut;
    world.log?.(sender.name, `is cut off from the ${route} until ${cut.until}`);
  }
}

/** Keeps a host from running anything for so long. */
function holdUp(host: Sender, time: number): void {
  host.stalled += time;
  host.busyUntil = Math.max(host.busyUntil, host.world.scheduler.now) + time;
}

function befallRelay(world: World, mishap: RelayMishap): void {
  const { random, isolates } = world;
  const relay = random.pick([...world.relays.values()]);
  if (!relay) return;
  world.count(mishap);
  world.log?.(relay.name, mishap.toUpperCase());
  if (mishap === "relay restarts") relay.restart();
  else if (mishap === "relay vanishes") cutOff([...isolates, ...world.relays.values()], world, "relays");
  else if (random.chance(0.5)) holdUp(relay, random.upTo(random.pick([100, 3000])));
  else cutOff([relay], world, "coordinator");
}

function befall(world: World, mishap: Mishap, isolate: Isolate): void {
  const { random, scheduler, isolates } = world;
  if (!isolates.includes(isolate)) return;
  world.count(mishap);
  world.log?.(
    ["flush", "outage", "full", "failback"].includes(mishap) ? "coordinator" : isolate.name,
    mishap.toUpperCase(),
  );
  switch (mishap) {
    case "partition":
      cutOff([isolate], world, random.chance(0.75) ? "coordinator" : "tiers");
      break;
    case "outage":
      cutOff([...isolates, ...world.relays.values()], world, "coordinator");
      break;
    case "flush":
      world.histories.flush();
      world.epoch = undefined;
      // Again, so that replies of several epochs are under way at once.
      if (random.chance(0.5))
        scheduler.after(random.upTo(2 * world.scenario.latency), () => befall(world, mishap, isolate));
      break;
    case "crash":
      isolate.crash();
      new Isolate(world);
      break;
    case "cancel":
      isolate.cancelRequests();
      break;
    case "stall":
      holdUp(isolate, random.upTo(random.pick([100, 3000])));
      break;
    case "pause": {
      // A serverless host freezes the process for longer than its timeouts, and its connections may not survive.
      const time = random.pick([1, 2, 4]) * world.scenario.namespace.storeTimeout + random.upTo(300);
      holdUp(isolate, time);
      if (random.chance(0.7)) isolate.cuts.coordinator = { until: scheduler.now + time, isSilent: true };
      break;
    }
    case "full":
      world.fullUntil = scheduler.now + random.upTo(8 * world.scenario.pace + 500);
      break;
    case "failback":
      scheduler.after(random.upTo(4 * world.scenario.pace), world.histories.splitOffReplica());
      break;
    case "clockStep": {
      const step = random.pick([-5000, -300, -10, 300, 5000]);
      isolate.skew += step;
      isolate.clock += step;
      isolate.latestClock = Math.max(isolate.latestClock, isolate.clock);
      isolate.setBack += Math.max(-step, 0);
      world.log?.(isolate.name, `clock moves by ${step} ms`);
    }
  }
}

/** By chance, a mishap while the isolate's next messages are under way. */
function tempt(world: World, isolate: Isolate): void {
  const { random, scenario, scheduler } = world;
  if (scenario.relays && random.chance(scenario.relayMishapRate)) {
    scheduler.after(random.upTo(4 * scenario.latency), () => befallRelay(world, random.pick(RELAY_MISHAPS)));
  }
  if (!random.chance(scenario.mishapRate)) return;
  const mishap = random.pick(scenario.mishaps);
  const isFatal = mishap === "crash" || mishap === "cancel";
  scheduler.after(random.upTo(random.pick([0, 2, 6]) * scenario.latency), () =>
    befall(
      world,
      mishap,
      (isFatal && world.isolates.find(({ observer }) => observer.leases.size)) || isolate,
    ),
  );
}

/** Reads `after` so long, in `reader` or else in any isolate. It may spend the end of that time computing. */
function probe(world: World, after: number, order: Order, reader?: Isolate): void {
  const { random, scenario, scheduler } = world;
  const computing = random.chance(0.2) ? random.upTo(after) : 0;
  scheduler.after(after - computing, () => {
    const isolate = reader && world.isolates.includes(reader) ? reader : random.pick(world.isolates);
    const run = async () => {
      if (computing) await scheduler.compute(computing, isolate);
      await read(isolate, random.pick(scenario.reads), order);
    };
    scheduler.after(0, run, isolate);
  });
}

/** A second change of the same keys comes just after the clock has jumped, so that it does not wait for the first. */
function race(isolate: Isolate, order: Order): void {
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
  // One isolate has its relay refreshed just before the change, and another is answered from that just after it.
  const watchers =
    isChange && scenario.relays && random.chance(0.5) ? [0, 1].map(() => random.pick(world.isolates)) : [];
  if (watchers.length) {
    probe(world, 0, order, watchers[0]);
    await new Promise((resolve) => setTimeout(resolve, random.upTo(3 * scenario.latency)));
  }
  if (isChange && random.chance(0.15)) race(isolate, order);
  if (!isChange) await read(isolate, random.pick(scenario.reads), order);
  else if (await change(isolate, random.pick(scenario.changes), order)) {
    if (watchers.length) probe(world, 0, order, watchers[1]);
    for (const watcher of watchers) probe(world, scenario.coordinator.maxLag, order, watcher);
    // The first moments at which the change must hold, there and here.
    if (random.chance(0.7)) probe(world, scenario.coordinator.maxLag, order);
    if (random.chance(scenario.mishapRate)) befall(world, "partition", isolate);
    if (random.chance(0.6)) await read(isolate, random.pick(scenario.reads), order);
  }
}

/** An entry dies while a batch that has found it waits for its other keys, and another read then joins that batch. */
async function joinSlowBatch(isolate: Isolate): Promise<void> {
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

/** One request: a few calls, one after the other. */
async function serve(isolate: Isolate): Promise<void> {
  const { random, scenario, scheduler } = isolate.world;
  if (scenario.sharedTiers && random.chance(0.02)) await joinSlowBatch(isolate);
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

/** A cold isolate's first exchanges are all sent without an epoch, and may be answered under different ones. */
function rush(isolate: Isolate): void {
  const { world } = isolate;
  const { random, scenario, scheduler } = world;
  if (!scenario.mishaps.includes("flush")) return;
  const order = orderOf(world);
  const overlap = async () => {
    befall(world, "flush", isolate);
    if (!(await change(isolate, random.pick(scenario.changes), order))) return;
    if (random.chance(0.5)) befall(world, "partition", isolate);
    await read(isolate, random.pick(scenario.reads), order);
  };
  scheduler.after(random.upTo(3 * scenario.latency), overlap, isolate);
}

/** Schedules the requests of a history. */
export function startTraffic(world: World): void {
  const { random, scenario, scheduler, isolates } = world;
  for (let count = scenario.isolates; count--; ) new Isolate(world);
  let time = 0;
  for (const isolate of scenario.isWarm ? isolates : []) {
    const order = { ...orderOf(world), keys: scenario.keys, loadTime: 0 };
    scheduler.after(time, () => read(isolate, "swrMany", order), isolate);
    time += 6 * scenario.latency;
  }

  let isolate = random.pick(isolates);
  const arrive = () => {
    if (random.chance(0.08)) {
      world.count("cold isolate arrived");
      isolate = new Isolate(world);
      rush(isolate);
    } else if (random.chance(0.6) || !isolates.includes(isolate)) isolate = random.pick(isolates);
    scheduler.after(0, serve.bind(undefined, isolate), isolate);
  };
  for (let count = scenario.requests; count--; ) {
    time += random.upTo(random.pick([0, scenario.latency, scenario.pace, scenario.pace]));
    scheduler.after(time, arrive);
  }
}
