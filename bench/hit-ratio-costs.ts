// Replays with entries that differ in cost or size. The real cache takes part through `swr`.
import { createHash } from "node:crypto";
import { createCache, Namespace, unwrap } from "../src/index.ts";
import type { Trace } from "./hit-ratio.ts";
import { gdsf, lru, missesOf, type Setup, s3Fifo, storeFor } from "./hit-ratio-policies.ts";

const REQUESTS = 600_000;
const USUAL_COST = 10;

/** A figure for each contender. */
export type Scores = Record<"lru" | "s3Fifo" | "gdsf" | "cairn", number>;

/** Gives each key a property that is made up from its hash, as a number from 0 up to 1. */
function byHash(salt: string, make: (fraction: number) => number): (key: string) => number {
  const known = new Map<string, number>();
  return (key) => {
    if (!known.has(key)) {
      known.set(key, make(createHash("sha256").update(`${salt}:${key}`).digest().readUInt32BE() / 2 ** 32));
    }
    return known.get(key) as number;
  };
}

/** 80% of keys take 10 ms, 15% take 100 ms and 5% take a second. */
export const madeUpCost = byHash("cost", (fraction) => (fraction < 0.8 ? 10 : fraction < 0.95 ? 100 : 1000));
/** 200 × 2ⁿ bytes, with n from 0 to 8. */
export const madeUpSize = byHash("size", (fraction) => 200 * 2 ** Math.floor(fraction * 9));

/** The keys that `swr` loads, on a clock that only the loader moves. */
export async function loadsOf(trace: readonly string[], setup: Setup): Promise<string[]> {
  const realNow = Date.now;
  let now = realNow();
  const loads: string[] = [];
  const forever = 100 * 365 * 86_400_000;
  const { cache } = createCache({
    cache: new Namespace<number>({ stores: [storeFor(setup)], fresh: forever, stale: forever }),
  });
  Date.now = () => now;
  try {
    for (const key of trace) {
      const result = await cache.swr(key, async () => {
        now += setup.costOf?.(key) ?? USUAL_COST;
        return loads.push(key);
      });
      unwrap(result);
    }
  } finally {
    Date.now = realNow;
  }
  return loads;
}

/** Each contender's mean score over the setups. */
async function compare(
  keys: string[],
  setups: Setup[],
  score: (misses: string[]) => number,
): Promise<Scores> {
  const mean: Scores = { lru: 0, s3Fifo: 0, gdsf: 0, cairn: 0 };
  for (const setup of setups) {
    // What is larger than the whole cache misses for everyone.
    const fits = (key: string) => (setup.sizeOf?.(key) ?? 1) <= setup.capacity;
    const [fitting, tooLarge] = [keys.filter(fits), keys.filter((key) => !fits(key))];
    const add = (name: keyof Scores, misses: string[]) => {
      mean[name] += score(misses.concat(tooLarge)) / setups.length;
    };
    add("lru", missesOf(lru, fitting, setup));
    add("s3Fifo", missesOf(s3Fifo, fitting, setup));
    add("gdsf", missesOf(gdsf, fitting, setup));
    add("cairn", await loadsOf(fitting, setup));
  }
  return mean;
}

const hitsIn = (keys: string[]) => (misses: string[]) => 100 - (100 * misses.length) / keys.length;
export const sumOf = (keys: Iterable<string>, weigh: (key: string) => number): number =>
  [...keys].reduce((sum, key) => sum + weigh(key), 0);

/** A trace's first 600,000 requests, under each measure. */
export async function weightedScores(trace: Trace) {
  const keys = trace.keys.slice(0, REQUESTS);
  const distinct = new Set(keys);
  const sizeOf = trace.sizeOf ?? madeUpSize;
  const shares = (total: number, percents: number[]) =>
    percents.map((percent) => ({ capacity: Math.max(1, Math.floor((total * percent) / 100)) }));

  const costly = shares(distinct.size, [5]).map((setup) => ({ ...setup, costOf: madeUpCost }));
  const sized = shares(sumOf(distinct, sizeOf), [1, 5, 10]).map((setup) => ({ ...setup, sizeOf }));
  return {
    /** Milliseconds at the origin, with room for 5% of the keys. */
    originTime: await compare(keys, costly, (misses) => sumOf(misses, madeUpCost)),
    /** Hits in percent, with room for 1%, 5% and 10% of the bytes. */
    sizedHits: await compare(keys, sized, hitsIn(keys)),
    /** Hits in percent at equal costs and sizes, with room for 1%, 5% and 10% of the keys. */
    equalHits: await compare(keys, shares(distinct.size, [1, 5, 10]), hitsIn(keys)),
  };
}

/** Hits in percent, of a million requests that go round 15,000 keys with room for 10,000. */
export function loopScores(): Promise<Scores> {
  const keys = Array.from({ length: 1_000_000 }, (_, at) => `key${at % 15_000}`);
  return compare(keys, [{ capacity: 10_000 }], hitsIn(keys));
}
