import type { CacheError } from "../contract/error.ts";
import type { Entry } from "../contract/store.ts";

/** What a step of a read has found for one key. Each step gives a new finding, and none is ever changed. */
export interface Finding {
  /** The answer. It may be a store's own object, so only a copy of it may go to another store. */
  readonly entry?: Entry<unknown> | undefined;
  /**
   * The entry that a load replaces: one that is being refreshed, or one that is past its stale window and is only
   * kept for `staleIfError`.
   */
  readonly previous?: Entry<unknown> | undefined;
  /** The tier that `entry`, or else `previous`, came from. It is `undefined` for a value from the loader. */
  readonly tier?: number | undefined;
  /** Why a tier or the loader failed. There may be an `entry` all the same. */
  readonly err?: CacheError | undefined;
  /** Whether the value is tied to the request that loaded it, so that no other caller can use it. */
  readonly isRequestBound?: boolean;
}

export const NOTHING_FOUND: Finding = {};

/** What the work behind some flights has brought. */
export interface FlightResults {
  /** One for each flight. */
  findings: Finding[];
  /** Settles when the tiers have answered the writes of what was loaded. The callers do not wait for that. */
  stored?: Promise<unknown> | undefined;
}
