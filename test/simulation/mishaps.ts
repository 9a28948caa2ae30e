import { Isolate } from "./isolate.ts";
import type { Route, Sender } from "./network.ts";
import { type Mishap, RELAY_MISHAPS, type RelayMishap } from "./scenario.ts";
import type { World } from "./world.ts";

// What goes wrong with isolates, relays and the coordinator.

function cutOff(senders: Sender[], world: World, route: Route): void {
  const { random, scenario, scheduler } = world;
  const cut = { until: scheduler.now + random.upTo(8 * scenario.pace + 500), isSilent: random.chance(0.4) };
  for (const sender of senders) {
    sender.cuts[route] = cut;
    world.log?.(sender.name, `is cut off from the ${route} until ${cut.until}`);
  }
}

/** Keeps a host from running anything for so long. */
export function holdUp(host: Sender, time: number): void {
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

export function befall(world: World, mishap: Mishap, isolate: Isolate): void {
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
export function tempt(world: World, isolate: Isolate): void {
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
