import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { gunzipSync } from "node:zlib";
import { fifo, hitRatio, lru, memoryStore, type Policy, s3Fifo } from "./hit-ratio-policies.ts";
import { workloads } from "./hit-ratio-workloads.ts";

/** One trace at one capacity. The policies' figures are hit ratios in percent. */
export interface HitRatio {
  trace: string;
  capacity: number;
  fifo: number;
  lru: number;
  s3Fifo: number;
  memoryStore: number;
}

/** The rows, and the points by which `MemoryStore` beats LRU on average and in its worst row. */
export interface HitRatios {
  rows: HitRatio[];
  meanGain: number;
  worstGain: number;
}

function replay(trace: string, keys: string[], capacity: number): HitRatio {
  const percent = (policy: Policy) => hitRatio(policy, keys, { capacity });
  return {
    trace,
    capacity,
    fifo: percent(fifo),
    lru: percent(lru),
    s3Fifo: percent(s3Fifo),
    memoryStore: percent(memoryStore),
  };
}

function summarize(rows: HitRatio[]): HitRatios {
  const gains = rows.map((row) => row.memoryStore - row.lru);
  const meanGain = gains.reduce((sum, gain) => sum + gain) / gains.length;
  return { rows, meanGain, worstGain: Math.min(...gains) };
}

export interface Trace {
  name: string;
  keys: string[];
  /** Present if the trace tells the size of each key's value. */
  sizeOf: ((key: string) => number) | undefined;
}

/** Reads each `.txt` and `.txt.gz` file of a folder. A line is a key, and may go on with a tab and its bytes. */
export function readTraces(folder: string): Trace[] {
  const suffix = /\.txt(\.gz)?$/;
  const files = readdirSync(folder).filter((file) => suffix.test(file));
  if (!files.length) throw new Error(`${folder} holds no trace: expected .txt or .txt.gz files`);
  return files.sort().map((file) => {
    const bytes = readFileSync(join(folder, file));
    const lines = (file.endsWith(".gz") ? gunzipSync(bytes) : bytes).toString().match(/[^\r\n]+/g);
    if (!lines) throw new Error(`The trace ${file} is empty`);
    const sizes = new Map<string, number>();
    const keys = lines.map((line) => {
      const [key = "", size] = line.split("\t");
      if (size === undefined) return key;
      if (!/^\d+$/.test(size))
        throw new Error(`The trace ${file} has a size that is no whole number: ${size}`);
      sizes.set(key, Number(size));
      return key;
    });
    const sizeOf = sizes.size ? (key: string) => sizes.get(key) || 1 : undefined;
    return { name: file.replace(suffix, ""), keys, sizeOf };
  });
}

/** Replays each trace of a folder with room for 1, 5 and 10% of its keys. */
export function traceHitRatios(folder: string): HitRatios {
  return summarize(
    readTraces(folder).flatMap(({ name, keys }) => {
      const distinct = new Set(keys).size;
      return [1, 5, 10].map((percent) =>
        replay(name, keys, Math.max(1, Math.floor((distinct * percent) / 100))),
      );
    }),
  );
}

/** Replays the generated workloads at each capacity. */
export function syntheticHitRatios(capacities = [10, 100, 1000, 10_000]): HitRatios {
  return summarize(
    capacities.flatMap((capacity) =>
      Object.entries(workloads(capacity, Math.max(50_000, capacity * 100))).map(([name, keys]) =>
        replay(name, keys, capacity),
      ),
    ),
  );
}

if (import.meta.url === pathToFileURL(process.argv[1] ?? "").href) {
  const [folder] = process.argv.slice(2);
  const { rows, meanGain, worstGain } = folder ? traceHitRatios(folder) : syntheticHitRatios();
  const rounded = (cell: string | number) => (typeof cell === "number" ? Number(cell.toFixed(1)) : cell);
  console.table(
    rows.map((row) => Object.fromEntries(Object.entries(row).map(([name, cell]) => [name, rounded(cell)]))),
  );
  console.log(`Points above LRU: ${meanGain.toFixed(2)} on average, ${worstGain.toFixed(2)} at worst`);
}
