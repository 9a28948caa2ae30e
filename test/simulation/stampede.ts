import { change, type Order, read } from "./calls.ts";
import type { Load } from "./facts.ts";
import { Isolate } from "./isolate.ts";
import type { World } from "./world.ts";

// The calm end of a history. Whatever the storm left behind, a crowd must now cause one load of each key.

/** Longer than any lease, pause or dead request's claim lasts. */
const RECOVERY = 300_000;
/** Longer than any two clocks are apart. */
const WINDOW = 86_400_000;

/** Runs until nothing is left to do. */
type Settle = () => Promise<void>;

/** Sends every isolate after the keys at about the same time. Gives the loads, and each read's wait. */
async function crowd(world: World, settle: Settle, order: Order, isBatched: boolean) {
  const { random, scenario, scheduler } = world;
  const before = world.loads.length;
  world.refusals.length = 0;
  const asked = new Map<string, Set<Isolate>>();
  const waits: number[] = [];
  const spread = random.pick([0, 4 * scenario.latency, order.loadTime ?? 0]);
  for (const isolate of world.isolates) {
    for (let count = 1 + random.upTo(1); count--; ) {
      const keys = isBatched ? random.some(order.keys) : [random.pick(order.keys)];
      for (const key of keys) asked.set(key, (asked.get(key) ?? new Set<Isolate>()).add(isolate));
      const call = async () => {
        const start = scheduler.now;
        await read(isolate, isBatched ? "swrMany" : "swr", { ...order, keys });
        waits.push(scheduler.now - start);
      };
      scheduler.after(scenario.coordinator.maxLag + random.upTo(spread), call, isolate);
    }
  }
  await settle();
  return { loads: world.loads.slice(before), asked, waits };
}

/**
 * Whether a waiter has used up its 20 polls, of which the first may be under another name. One of the first release
 * also gives up when it has seen 3 new holders in a row without gaining a key.
 */
function hasAnyGivenUp({ refusals, scenario }: World): boolean {
  return [...Map.groupBy(refusals, ({ holder }) => holder).values()].some((polls) => {
    let fruitless = 0;
    for (const [at, { blocker, keys }] of polls.entries()) {
      const last = polls[at - 1];
      if (last && keys < last.keys) fruitless = 0;
      if (scenario.firstReleaseShare && last && blocker !== last.blocker && ++fruitless === 3) return true;
    }
    return polls.length >= 19;
  });
}

/** Without a shared tier no isolate can use another's value, so each loads for itself. */
function expectOneLoad(world: World, loads: Load[], asked: Map<string, Set<Isolate>>): void {
  for (const [key, askers] of asked) {
    const expected = world.scenario.sharedTiers ? 1 : askers.size;
    const { length } = loads.filter(({ keys }) => keys.includes(key));
    // Batches that overlap take their turns one after the other, which can outlast a waiter's patience.
    if (length > expected && asked.size > 1 && hasAnyGivenUp(world)) {
      world.count("second load by a batch that gave up waiting");
    } else if (length !== expected) {
      world.violate("one load", `a crowd caused ${length} loads of ${JSON.stringify(key)}, not ${expected}`);
    }
  }
}

/** Kills the first isolate to load. The next load must begin within the lease, and be the last. */
async function withDeadHolder(world: World, settle: Settle, order: Order): Promise<void> {
  const { scheduler, scenario, random } = world;
  const { lease, maxLag } = scenario.coordinator;
  const before = world.loads.length;
  const loadTime = order.loadTime ?? 0;
  let diedAt = Infinity;
  scheduler.after(maxLag + 16 * scenario.latency + random.upTo(loadTime), () => {
    const load = world.loads[before];
    if (!load || load.end < Infinity) return;
    world.log?.(load.isolate.name, "CRASH");
    load.isolate.crash();
    diedAt = scheduler.now;
  });
  const { loads, asked } = await crowd(world, settle, order, false);
  if (diedAt === Infinity) return expectOneLoad(world, loads, asked);

  world.count("stampede with a dead holder");
  expectOneLoad(world, loads.slice(1), asked);
  // A renewal under way, a poll, a second look at two tiers and the check of what they hold.
  const delay = (loads[1]?.startTime ?? 0) - diedAt;
  if (delay > lease + 16 * scenario.latency + 2) {
    world.violate(
      "one load",
      `a dead holder held the others up for ${delay} ms, with a lease of ${lease} ms`,
    );
  }
}

export async function stampede(world: World, settle: Settle): Promise<void> {
  const { random, scenario, scheduler } = world;
  const { lease, maxHistory } = scenario.coordinator;
  world.isCalm = true;
  world.absent.clear();
  scheduler.after(RECOVERY, () => new Isolate(world));
  await settle();
  // The changes that failed in the storm go with each isolate's next one, and must not come in the crowd's way.
  for (const isolate of world.isolates) scheduler.after(0, () => isolate.open().remove("unused"), isolate);
  await settle();

  const kind = random.pick(["missing", "missing", "stale", "dead holder"] as const);
  const isBatched = kind !== "dead holder" && random.chance(0.5);
  const order: Order = {
    keys: isBatched ? scenario.keys : scenario.keys.slice(0, 1),
    terms: { fresh: WINDOW, stale: 2 * WINDOW },
    options: { sliding: undefined, loadTimeout: RECOVERY },
    // A load that outlasts the lease needs it renewed.
    loadTime: kind === "stale" ? 1000 : random.pick([10, 200, 1.5 * lease]),
  };
  const prepare = (how: "remove" | "clear" | "set" | "expire", keys = order.keys) => {
    const isolate = random.pick(world.isolates);
    scheduler.after(0, () => change(isolate, how, { ...order, keys }), isolate);
    return settle();
  };
  if (kind === "stale") {
    await prepare("set");
    for (const key of order.keys) await prepare("expire", [key]);
  } else await prepare(random.pick(["remove", "clear"] as const));

  if (kind === "dead holder" && scenario.sharedTiers) return withDeadHolder(world, settle, order);
  const { loads, asked, waits } = await crowd(world, settle, order, isBatched);
  world.count(kind === "stale" ? "stampede on stale keys" : "stampede on missing keys");
  expectOneLoad(world, loads, asked);
  // A short history may have forgotten the entries, and then they are misses.
  const isHeld = kind === "stale" && scenario.sharedTiers && maxHistory > 2 * order.keys.length;
  if (isHeld && Math.max(...waits) >= (order.loadTime ?? 0)) {
    world.violate("windows", "a read of a stale value waited for its refresh");
  }

  if (!scenario.sharedTiers) return;
  const again = await crowd(world, settle, { ...order, keys: [...asked.keys()] }, isBatched);
  world.count("crowd on fresh keys");
  if (again.loads.length) world.violate("windows", "a fresh value was loaded again though nothing failed");
}
