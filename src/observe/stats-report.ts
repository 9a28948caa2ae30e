import type { CacheErrorCode } from "../contract/error.ts";
import type { Latency } from "./histogram.ts";

/** Failures by their code. */
export type ErrorCounts = Partial<Record<CacheErrorCode, number>>;

/** One tier of a namespace. `found` and the latencies need `withMetrics`, and count each key of a bulk call. */
export interface TierStats {
  /** The namespace's hits that came from this tier. */
  answered: number;
  /** The reads that found a fresh or stale entry, whether or not it was then served. */
  found: number;
  reads: Latency;
  writes: Latency;
  removals: Latency;
  errors: ErrorCounts;
}

/** One namespace. All but `tiers` comes from `onEvent`. */
export interface NamespaceStats {
  /** Each key of a read is one of `fresh`, `stale` and `misses`. */
  fresh: number;
  stale: number;
  misses: number;
  /** Fresh and stale hits as a share of all reads; `null` before the first. */
  hitRate: number | null;
  /** Calls of a loader. `loads.count` includes the background and the failed ones. */
  loads: Latency;
  backgroundLoads: number;
  failedLoads: number;
  /** Callers that were answered by a load that another had begun. */
  sharedLoads: number;
  /** Keys that were set, removed and expired. */
  sets: number;
  removals: number;
  expiries: number;
  /** Calls of `invalidate` and `clear`, and of `expire` with a selector. */
  invalidations: number;
  /** What `onError` heard that is no failure of a loader or a tier, such as the coordinator's. */
  errors: ErrorCounts;
  tiers: Record<string, TierStats>;
}

/** What `stats.read()` gives. It holds no key and no value, and is plain JSON. */
export interface StatsReport {
  /** When the first of these was counted, in epoch milliseconds; `null` if nothing was. */
  since: number | null;
  namespaces: Record<string, NamespaceStats>;
}
