import { boundNamespaceOf } from "../../src/api/handle.ts";
import type { FleetLog } from "../../src/engine/index.ts";
import { RELAY_URL, type Stub } from "../../src/fleet/durable-object-protocol.ts";
import { exchangeFrom } from "../../src/fleet/history.ts";
import { DurableObjectCoordinator } from "../../src/fleet/index.ts";
import { Relay } from "../../src/fleet/relay/relay.ts";
import { createCache, Namespace } from "../../src/index.ts";
import { MemoryHistories } from "../support/memory-engine.ts";
import { Random } from "./random.ts";
import { Scheduler } from "./scheduler.ts";

// The syncs of 100,000 busy isolates in 300 regions, by the real coordinator and the real relays, on a virtual clock.
// Each isolate checks one entry of one namespace. More namespaces would share its requests, and have objects of their
// own. Loads and lookups are left out.

const ISOLATES = 100_000;
const REGIONS = 300;
const ISOLATES_PER_RELAY = 250;
const MAX_LAG = 2000;
const MEAN_TIME_BETWEEN_HITS = 200;
const TIME_BETWEEN_CHANGES = 100;
/** The isolates start over the first two seconds. */
const SECONDS = 12;
const HISTORY = ".user";
const ctx = { waitUntil() {} };

export interface LargeFleet {
  isolates: number;
  relays: number;
  /** The most requests in one second on the history's object, and on any relay. */
  busiestHistory: number;
  busiestRelay: number;
  requestsPerSecond: number;
  /** The share of hits that waited for a sync, apart from each isolate's first. */
  shareThatWaited: number;
  errors: unknown[];
}

/** By Zipf's law, so the busiest region has a sixth of the isolates and the quietest has 53. */
function regionSizes(): number[] {
  const weights = Array.from({ length: REGIONS }, (_, rank) => 1 / (rank + 1));
  const total = weights.reduce((sum, weight) => sum + weight);
  return weights.map((weight) => Math.round((ISOLATES * weight) / total));
}

/** @param scale Each isolate that runs stands for this many, and so does each of its requests. All relays run. */
export async function runLargeFleet(scale: number): Promise<LargeFleet> {
  const [scheduler, random, histories] = [new Scheduler(Infinity), new Random(1), new MemoryHistories()];
  const relays = new Map<string, Relay>();
  const requests = new Map<string, number[]>();
  const errors: unknown[] = [];
  const totals = { isolates: 0, hits: 0, waits: 0 };
  const travel = (ms: number) => new Promise<void>((resolve) => scheduler.after(ms, resolve));

  /** @param distance How long a message takes between this region and the history's object. */
  const stubOf = (name: string, distance: number, weight: number): Stub => ({
    async fetch(url, { body }) {
      const latency = url === RELAY_URL ? 1 + random.upTo(4) : distance;
      await travel(latency);
      const perSecond = requests.get(name) ?? Array(2 * SECONDS).fill(0);
      requests.set(name, perSecond);
      perSecond[Math.floor(scheduler.now / 1000)] += weight;
      const message = JSON.parse(body);
      if (url === RELAY_URL && !relays.has(name))
        relays.set(name, new Relay((id) => stubOf(id, distance, 1)));
      const reply = await (relays.get(name)?.answer(message) ?? histories.exchange(name, message.request));
      await travel(latency);
      return { status: 200, json: async () => reply };
    },
  });

  async function runIsolate(region: string, relayCount: number, distance: number): Promise<void> {
    const binding = { idFromName: String, get: (name: string) => stubOf(name, distance, scale) };
    const coordinator = new DurableObjectCoordinator({
      binding,
      region,
      relays: relayCount,
      maxLag: MAX_LAG,
    });
    const namespace = new Namespace(ctx, { stores: [], coordinator, onError: (err) => errors.push(err) });
    const log = boundNamespaceOf(createCache({ user: namespace }).user).fleet as FleetLog;
    await log.awaitTurn({
      keys: ["key"],
      tags: undefined,
      canUseOthers: false,
      stillMissing: async () => [],
    });
    const entry = { key: "key", contents: { value: 1, ...log.position() } };
    const hit = () => {
      totals.hits++;
      if (!log.checkNow(entry.key, entry.contents, Date.now())) {
        totals.waits++;
        log.check([entry]);
      }
      if (scheduler.now < 1000 * SECONDS) scheduler.after(random.upTo(2 * MEAN_TIME_BETWEEN_HITS), hit);
    };
    hit();
  }

  for (const [region, size] of regionSizes().entries()) {
    const distance = 5 + random.upTo(145);
    const relayCount = Math.ceil(size / ISOLATES_PER_RELAY);
    for (let count = Math.round(size / scale); count > 0; count--) {
      totals.isolates++;
      scheduler.after(random.upTo(MAX_LAG), () => runIsolate(`${region}`, relayCount, distance));
    }
  }
  for (let time = 0; time < 1000 * SECONDS; time += TIME_BETWEEN_CHANGES) {
    scheduler.after(time, () => histories.exchange(HISTORY, exchangeFrom("", 0, { record: [`k${time}`] })));
  }
  const uninstall = scheduler.install(random);
  await scheduler.drain().finally(uninstall);

  const busiest = (name: string) => Math.max(...(requests.get(name) ?? []));
  const total = [...requests.values()].flat().reduce((sum, count) => sum + count);
  return {
    isolates: totals.isolates,
    relays: relays.size,
    busiestHistory: busiest(HISTORY),
    busiestRelay: Math.max(...[...relays.keys()].map(busiest)),
    requestsPerSecond: Math.round(total / SECONDS),
    shareThatWaited: totals.waits / totals.hits,
    errors,
  };
}
