// A coordinator keeps one history for each namespace. This file describes the one operation that a backend has to
// offer: an atomic exchange with a history.
//
// A history consists of:
//
//   - an epoch, which names it. When a history is lost, the next one has another epoch;
//   - `seq`, a number that grows whenever changes are recorded;
//   - the position of each change, which is the `seq` at which it was last recorded;
//   - a floor, up to which changes may have been dropped to make room;
//   - the leases on the keys that are being loaded.
//
// To a backend, a change is any well-formed text. One that starts with `r` is a rule, and the others are names.
//
// These types travel between releases as JSON, so a member may be added but never renamed.

/** A change and its position, as replies carry them. */
export type Position = [change: string, seq: number];

/** The most changes that a reply lists unless the caller asks for more. It keeps an ordinary reply small. */
export const MAX_DELTA = 1000;

/** The most changes that a caller may ask for. A mirror could not hold more. */
export const MAX_LONG_DELTA = 10_000;

/** How many rules a history keeps by default. Each may have to be sent to a reader, so they are few. */
export const MAX_RULES = 256;

/** For how many milliseconds a history remembers that a lease has ended. */
export const LEASE_MEMORY = 10_000;

export interface LeaseRequest {
  /** At least one, and all different. */
  keys: string[];
  holder: string;
  /** How long the lease lasts from now, by the backend's own clock. A whole number. */
  ms: number;
  /**
   * `false` takes every key, or none if someone other than `holder` and `over` has a live lease on one of them.
   * `true` only moves the end of the leases that `holder` still has. With an `ms` of 0, that releases them.
   */
  renew: boolean;
  /** A holder whose load is known to be out of date, so that its lease may be taken over. Otherwise empty. */
  over: string;
}

/** One request to a history. Its steps run in the order of these members, and nothing runs between them. */
export interface Exchange {
  /**
   * With `since`, the caller's position. The epoch is empty if the caller has none.
   *
   * The history starts anew (empty, at 0, and under an epoch that was never used before) if a part of it is missing.
   * It also does so if the caller has its epoch and is ahead of it, because that shows that it was rolled back.
   */
  epoch: string;
  since: number;
  /** Random, for a backend that cannot make an epoch by itself. A client may send the same request twice. */
  nonce: string;
  /** Changes, all different. If there are any, `seq` grows by one and becomes the position of each. */
  record: string[];
  /** The most names to keep. The oldest are dropped, and the floor rises to their positions. */
  keep: number;
  /** The same for rules. Default: `MAX_RULES`. */
  maxRules?: number | undefined;
  /** The most changes to list in `delta`. Default: `MAX_DELTA`. */
  maxDelta?: number | undefined;
  /** The names whose positions are wanted. */
  lookup: string[];
  /** The rules after this position are wanted. -1 asks for none. */
  rulesSince: number;
  lease?: LeaseRequest | undefined;
}

/** A lease that kept another from being taken. */
export interface Blocker {
  holder: string;
  /** The time that it has left. */
  ms: number;
  /** The history's `seq` when it was taken. */
  seq: number;
  /** The first of the wanted keys that was not free. A Durable Object of the first release does not tell. */
  key?: string | undefined;
}

export interface Reply {
  /** Never empty. */
  epoch: string;
  seq: number;
  /** Every change after this position is still in the history. */
  floor: number;
  /**
   * The changes after `since`, including those of this exchange, in any order. It is absent if the epoch is not the
   * caller's, if `since` is below the floor, or if there are more than `maxDelta`.
   */
  delta?: Position[] | undefined;
  /** The names of `lookup` that the history holds, and the rules after `rulesSince`. */
  found: Position[];
  blocker?: Blocker | undefined;
  /**
   * When a lease was granted: an earlier lease on one of its keys was given up at least this many milliseconds ago.
   * It is absent if none was within `LEASE_MEMORY`.
   */
  leaseEndedAgo?: number | undefined;
  /**
   * Present if a copy of the history answered. The copy had every change that was recorded more than this many
   * milliseconds before the request was sent.
   */
  age?: number | undefined;
}

/** Comes with an exchange that only reads, if a copy of the history may answer it: a relay or a replica. */
export interface CopyAllowance {
  /** How far behind the copy may be, in milliseconds. */
  maxAge: number;
  /** Whether a copy that cannot tell how far behind it is will do. */
  acceptsUnknownAge: boolean;
  /** Whether the last syncs all brought changes, so that this one probably will too. */
  expectsChanges: boolean;
  /** How long to wait for the copy before the history itself is asked. */
  timeout: number;
  /** Hears why the copy could not be used. */
  onFailure(thrown: unknown): void;
}

/** A database that keeps histories. */
export interface CoordinatorBackend {
  /** Names it in errors. */
  readonly name: string;
  /** The client or binding. What an isolate knows of the histories is found again through it. */
  readonly identity: object;
  /**
   * Throws on failure. A `CacheError` is passed on to the user, so its message must hold no secret.
   *
   * @param history The namespace's name in the backend: at most 400 ASCII letters, digits and `%._~-`.
   */
  exchange(history: string, request: Exchange, allowance?: CopyAllowance): Promise<Reply>;
  /** A cheaper way to release leases, for a caller that is sure that they have not run out. */
  dropLeases?: ((history: string, keys: string[]) => Promise<unknown>) | undefined;
}

/** An exchange from a caller at this position that does nothing but catch up, unless `parts` asks for more. */
export const exchangeFrom = (epoch: string, since: number, parts?: Partial<Exchange>): Exchange => ({
  epoch,
  since,
  nonce: crypto.randomUUID().slice(-12),
  record: [],
  // It only matters to an exchange that records.
  keep: Number.MAX_SAFE_INTEGER,
  lookup: [],
  rulesSince: -1,
  ...parts,
});

/** Whether an exchange records a change, or takes, renews or releases a lease. */
export const isWrite = ({ record, lease }: Exchange): boolean => record.length > 0 || lease !== undefined;
