/** The world of a replay. Durations are in milliseconds. docs/internals/benchmark.md gives the reason for each. */
export interface Assumptions {
  /** On average, in the whole fleet. */
  readsPerSecond: number;
  /** How many take requests at any time. One that ends is replaced by one with an empty memory. */
  isolates: number;
  meanLifetime: number;
  /** The entries that fit in one isolate's memory. */
  room: number;
  fresh: number;
  /** Counted from the load, like `fresh`. */
  stale: number;
  /** To the shared tier, which also carries bentocache's bus. Even, since the clock counts whole milliseconds. */
  sharedRoundTrip: number;
  coordinatorRoundTrip: number;
  /** One key changes at the origin for so many reads, on average. */
  readsPerChange: number;
}

export const USUAL: Assumptions = {
  readsPerSecond: 50,
  isolates: 10,
  meanLifetime: 300_000,
  room: 1000,
  fresh: 60_000,
  stale: 300_000,
  sharedRoundTrip: 4,
  coordinatorRoundTrip: 4,
  readsPerChange: 100,
};

/** Each of these departs from the usual assumptions in one respect, to show how much a result rests on it. */
export const VARIATIONS: Record<string, Partial<Assumptions>> = {
  "Backends 30 ms away": { sharedRoundTrip: 30, coordinatorRoundTrip: 30 },
  "Isolates live 10 s": { meanLifetime: 10_000 },
  "1,000 reads a second": { readsPerSecond: 1000 },
};

/** How much of each trace is replayed. */
export const READS_PER_TRACE = 75_000;

/** A read is late if it gives a value that was removed more than this long before the read began. */
export const ALLOWED_LAG = 1000;
