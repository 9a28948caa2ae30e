/** What every scenario caches. `round` tells a value that was cached from one that was just loaded. */
export interface User {
  id: string;
  name: string;
  email: string;
  roles: string[];
  round: number;
}

/** Where the entries are, and what is around them. A library is only asked for those that it has. */
export type Variant =
  "memory" | "metrics" | "per-request" | "coordinator" | "encrypted" | "redis" | "upstash" | "libsql";

export interface Setup {
  variant: Variant;
  load(key: string): Promise<User>;
  /** In milliseconds. */
  fresh: number;
  capacity: number;
  /** Whether the scenario goes past `capacity`. If not, a library need not pay for a bound. */
  evicts: boolean;
  /** Of Redis, or of the Upstash stand-in. */
  url: string;
  /** How many other entries each load reads. Only cairn-cache records them. */
  dependencies?: number | undefined;
}

/** One library, set up. `read` gives the library's own promise, so that no adapter is timed with it. */
export interface Reader<TResult = unknown> {
  read(key: string): TResult | Promise<TResult>;
  /** The value in what `read` gave, if that is not the value itself. */
  unwrap?(result: TResult): User | undefined;
  remove?(key: string): Promise<unknown>;
}

export type Open = (setup: Setup) => Reader | Promise<Reader>;

/** When entries die: later than any run ends. */
export const STALE = 3_600_000;
export const FRESH = 1_800_000;
export const UPSTASH_TOKEN = "benchmark";

/** The module of each library. */
export const LIBRARIES = {
  "cairn-cache": "cairn",
  "bare Map": "map",
  "lru-cache": "lru-cache",
  "txstate-utils": "txstate-utils",
  "@unkey/cache": "unkey",
  cachified: "cachified",
  "cache-manager": "cache-manager",
  bentocache: "bentocache",
} as const;

export type Library = keyof typeof LIBRARIES;

export const OURS = "cairn-cache";
/** The least that a cache can do. It is shown beside the peers, but is none. */
export const FLOOR = "bare Map";

/** Loads that library alone. */
export async function open(library: Library, setup: Setup): Promise<Reader> {
  const module: { open: Open } = await import(`./${LIBRARIES[library]}.ts`);
  return module.open(setup);
}

/** A flat string of a fixed length, as a key from a request would be. */
export const keyAt = (at: number): string =>
  Buffer.from(`user_${`${at}`.padStart(11, "0")}`).toString("latin1");

export const userOf = (id: string, round: number): User => ({
  id,
  name: "Ada Lovelace",
  email: "ada@example.com",
  roles: ["admin", "billing"],
  round,
});
