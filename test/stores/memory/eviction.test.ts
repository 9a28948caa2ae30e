import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, onTestFinished } from "vitest";
import { readTraces, traceHitRatios } from "../../../bench/hit-ratio.ts";
import { loadsOf, madeUpCost, madeUpSize, sumOf } from "../../../bench/hit-ratio-costs.ts";
import { gdsf, hitRatio, lru, memoryStore, missesOf } from "../../../bench/hit-ratio-policies.ts";
import { workloads } from "../../../bench/hit-ratio-workloads.ts";

const forever = { value: 1, freshUntil: Infinity, staleUntil: Infinity };
const range = (prefix: string, length: number) => Array.from({ length }, (_, at) => prefix + at);

const gainOverLru = (trace, setup) => hitRatio(memoryStore, trace, setup) - hitRatio(lru, trace, setup);

/** A cache whose store is rebuilt for each call, as a Worker's is. */
function rebuilt(maxItems: number) {
  const persistentMap = new Map();
  const store = () => new MemoryStore({ persistentMap, maxItems });
  const isHit = (key: string) => Boolean(store().immediate?.get("n", key));
  const request = (key: string) => isHit(key) || store().immediate?.set("n", key, forever);
  return { store, isHit, request };
}

describe("MemoryStore's eviction", () => {
  it("takes the oldest of the entries that were never read", () => {
    const { isHit, request } = rebuilt(3);
    for (const key of "abcad") request(key);
    expect([..."abcd"].filter(isHit)).toEqual(["a", "c", "d"]);
  });

  it.each([
    [10, 5],
    [100, 80],
    [1000, 100],
    [1000, 900],
  ])("lets a scan through %i slots without losing %i entries that were read once", (capacity, count) => {
    const { isHit, request } = rebuilt(capacity);
    const hot = range("hot", count);
    for (const key of [...hot, ...hot, ...range("scan", capacity * 20)]) request(key);
    expect(hot.filter(isHit)).toHaveLength(count);
  });

  it("still knows a key that was read after it is overwritten", () => {
    const { store, isHit, request } = rebuilt(100);
    const hot = range("hot", 50);
    for (const key of [...hot, ...hot]) request(key);
    for (const key of hot) store().immediate?.set("n", key, forever);
    for (const key of range("scan", 2000)) request(key);
    expect(hot.filter(isHit)).toHaveLength(50);
  });

  it("does not count a listing as a use", async () => {
    const { store, isHit, request } = rebuilt(100);
    const cold = range("cold", 100);
    for (const key of cold) request(key);
    for await (const { key } of store().list()) expect(cold).toContain(key);
    for (const key of range("scan", 2000)) request(key);
    expect(cold.filter(isHit)).toEqual([]);
  });

  const leastGain: Record<string, number> = {
    "Zipf 0.6": 6,
    "Zipf 0.9": 6,
    "Zipf 1.2": 2,
    "Zipf with scans": 4,
    "Loop of 1.5 caches": 40,
    "Popular keys change": 3,
  };
  it.each(Object.entries(workloads(1000, 60_000)))("holds its own against LRU: %s", (name, trace) => {
    expect(gainOverLru(trace, { capacity: 1000 })).toBeGreaterThan(leastGain[name] ?? -0.5);
  });

  it.each(Object.entries(workloads(10, 50_000)))("stays near LRU with room for ten: %s", (_, trace) => {
    expect(gainOverLru(trace, { capacity: 10 })).toBeGreaterThan(-2);
  });

  it("samples the whole of a table of the default size", () => {
    // A sampler that favours some slots evicts young entries there, and falls far below LRU.
    const trace = Array.from({ length: 80_000 }, (_, at) => `k${at % 2 ? at - 5001 : at}`);
    const setup = { capacity: 10_000 };
    expect(hitRatio(memoryStore, trace, setup) / hitRatio(lru, trace, setup)).toBeGreaterThan(0.98);
  });

  it("keeps a part of a loop that is longer than a table of the default size", () => {
    const trace = Array.from({ length: 300_000 }, (_, at) => `k${at % 15_000}`);
    expect(hitRatio(memoryStore, trace, { capacity: 10_000 })).toBeGreaterThan(40);
  });
});

describe("MemoryStore's eviction by cost and size", () => {
  const traces = workloads(500, 40_000);
  const popular = traces["Zipf 0.9"];
  const capacity = 500;
  const heldAfter = (writes: [key: string, cost?: number][], keys: string[]) => {
    const { immediate } = new MemoryStore({ maxItems: 200 });
    for (const [key, cost] of writes) immediate?.set("n", key, forever, cost);
    return keys.filter((key) => immediate?.get("n", key)).length;
  };
  const loads = (keys: string[], cost?: number) => keys.map((key): [string, number?] => [key, cost]);

  it.each(["Zipf 0.9", "Zipf with scans", "Popular keys change"])(
    "spends less at the origin than GDSF: %s",
    (name) => {
      const timeOf = (policy) =>
        sumOf(missesOf(policy, traces[name], { capacity, costOf: madeUpCost }), madeUpCost);
      expect(timeOf(memoryStore)).toBeLessThan(timeOf(gdsf));
      expect(timeOf(gdsf)).toBeLessThan(0.8 * timeOf(lru));
    },
  );

  it("hears the time of each load through swr", async () => {
    const [trace, setup] = [popular.slice(0, 10_000), { capacity: 100, costOf: madeUpCost }];
    const time = sumOf(await loadsOf(trace, setup), madeUpCost);
    expect(time).toBeLessThan(0.9 * sumOf(missesOf(memoryStore, trace, { capacity: 100 }), madeUpCost));
  });

  it("gets more hits from its bytes than GDSF", () => {
    const setup = { capacity: 5_000_000, sizeOf: madeUpSize };
    expect(hitRatio(memoryStore, popular, setup)).toBeGreaterThan(hitRatio(gdsf, popular, setup));
    expect(hitRatio(gdsf, popular, setup)).toBeGreaterThan(hitRatio(lru, popular, setup) + 10);
  });

  it("ignores size while it is the number of entries that is short", () => {
    const { immediate } = new MemoryStore({
      maxItems: capacity,
      maxBytes: 1e12,
      sizeOf: (_, key) => madeUpSize(key),
    });
    const misses = popular.filter(
      (key) => !immediate?.get("trace", key) && !immediate?.set("trace", key, forever),
    );
    const without = missesOf(memoryStore, popular, { capacity });
    expect(misses.length / without.length).toBeCloseTo(1, 1);
    expect(sumOf(misses, madeUpSize) / sumOf(without, madeUpSize)).toBeCloseTo(1, 1);
  });

  it.each([
    ["10 to 40 ms", (turn: number) => 10 + (turn % 31)],
    ["a coarse clock", (turn: number) => turn % 3],
    ["a clock that stands still", () => 0],
    ["a clock that is set back", (turn: number) => (turn % 7 ? 20 : -1000)],
  ])("loses no hits to load times that say nothing of the key: %s", (_, costAt) => {
    for (const trace of [popular, traces["Only recency counts"]]) {
      let turn = 0;
      const jittered = hitRatio(memoryStore, trace, { capacity, costOf: () => costAt(turn++) });
      expect(jittered).toBeGreaterThan(hitRatio(memoryStore, trace, { capacity }) - 0.3);
    }
  });

  it.each([0, 5, 2000])("treats an unknown cost like the usual one, of %i ms", (usual) => {
    const isSet = (key: string) => madeUpSize(key) < 2000;
    const mixed = missesOf(memoryStore, popular, {
      capacity,
      costOf: (key) => (isSet(key) ? undefined : usual),
    });
    expect(mixed).toEqual(missesOf(memoryStore, popular, { capacity, costOf: () => usual }));
  });

  it("keeps expensive entries through a run of cheap ones", () => {
    const [dear, before, after] = [
      range("dear", 20),
      loads(range("a", 200), 10),
      loads(range("b", 1000), 10),
    ];
    expect(heldAfter([...before, ...loads(dear, 10), ...after], dear)).toBe(0);
    expect(heldAfter([...before, ...loads(dear, 1000), ...after], dear)).toBe(20);
  });

  it("keeps the cost of an entry that is rewritten without one", () => {
    const timeWith = (costOf) => {
      const { immediate } = new MemoryStore({ maxItems: capacity });
      const misses = popular.filter((key) => {
        if (immediate?.get("n", key)) return false;
        immediate?.set("n", key, forever, costOf(key));
        immediate?.set("n", key, forever);
        return true;
      });
      return sumOf(misses, madeUpCost);
    };
    expect(timeWith(madeUpCost)).toBeLessThan(0.8 * timeWith(() => 10));
  });

  it("lets go of expensive entries that are never used again", () => {
    const dear = range("dear", 150);
    const working = Array.from(
      { length: 100_000 },
      (_, at) => `k${Math.floor(at / 10) + ((at * 7919) % 150)}`,
    );
    const isHit = memoryStore({ capacity: 200, costOf: (key) => (key.startsWith("dear") ? 1000 : 10) });
    for (const key of [...dear, ...dear, ...working]) isHit(key);
    expect(dear.filter(isHit).length).toBeLessThan(15);
  });
});

describe("the trace simulator", () => {
  function temporaryFolder() {
    const folder = mkdtempSync(join(tmpdir(), "cairn-traces-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    return folder;
  }

  it("reads sizes after a tab, and names one that is no number", () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, "a.txt"), "a b\t100\nc\t7\n");
    const [{ keys, sizeOf }] = readTraces(folder);
    expect([keys, keys.map(sizeOf)]).toEqual([
      ["a b", "c"],
      [100, 7],
    ]);
    writeFileSync(join(folder, "a.txt"), "a\tlarge");
    expect(() => readTraces(folder)).toThrow("a.txt has a size that is no whole number: large");
  });

  it("replays the plain and gzipped traces of a folder, and names a folder without any", () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, "README.md"), "no trace");
    expect(() => traceHitRatios(folder)).toThrow(`${folder} holds no trace`);

    // 100 keys in 200 requests, one of them every second time. With room for 5, FIFO loses it 19 times.
    const lines = range("k", 99)
      .flatMap((key) => ["hot", key])
      .concat("hot", "k98")
      .join("\r\n");
    writeFileSync(join(folder, "a.txt"), lines);
    writeFileSync(join(folder, "b.txt.gz"), gzipSync(`${lines}\n`));
    const { rows } = traceHitRatios(folder);
    expect(rows.map((row) => `${row.trace}${row.capacity}`)).toEqual(["a1", "a5", "a10", "b1", "b5", "b10"]);
    expect(rows[1]).toEqual({ trace: "a", capacity: 5, fifo: 40.5, lru: 50, s3Fifo: 50, memoryStore: 50 });
    expect(rows[4]).toEqual({ ...rows[1], trace: "b" });
  });
});
