import type { Duration } from "./duration.ts";
import type { CacheError } from "./error.ts";
import type { Result } from "./result.ts";

/** A window that ends at a point in time, as `until` gives it: from the start of a load to its deadline. */
export type Boundary = (start: number) => number;

/** The windows and tags of one entry. A window that is left out is the namespace's. */
export interface EntryOptions {
  /** How long after the write the value is served without a refresh. */
  fresh?: Duration | Boundary | undefined;
  /** How long after the write the value is served at all. */
  stale?: Duration | Boundary | undefined;
  /** Up to 128 names by which `invalidate` finds the entry. */
  tags?: readonly string[] | undefined;
}

/** What a loader is told about its load, and how it steers what is stored. */
export interface Load<TValue = unknown> {
  /** Aborts when `loadTimeout` has passed. */
  readonly signal: AbortSignal;
  /** The value that this load replaces, for a conditional fetch. Never a removed or invalidated one. */
  readonly previous: TValue | undefined;
  /** Whether the callers were answered already and this is a refresh. */
  readonly background: boolean;
  /** Sets the entry's windows, and adds to its tags. */
  readonly set: (options: EntryOptions) => void;
  /** Answers the callers, but leaves the tiers as they are. */
  readonly skip: () => void;
}

/** The `Load` of a batch. `set` and `skip` apply to `key`, or without one to every key. */
export interface BatchLoad<TValue = unknown, TKey extends string = string>
  extends Pick<Load, "signal" | "background"> {
  /** The values that this load replaces, for the keys that have one. */
  readonly previous: ReadonlyMap<TKey, TValue>;
  readonly set: (options: EntryOptions, key?: TKey) => void;
  readonly skip: (key?: TKey) => void;
}

/** Gets a value from the origin. `null` is a value; `undefined` means not found. */
export type Loader<TValue, TKey extends string = string> = (
  key: TKey,
  load: Load<TValue>,
) => TValue | undefined | PromiseLike<TValue | undefined>;

type Batch<TValue, TKey> = ReadonlyMap<TKey, TValue | undefined> | readonly (TValue | undefined)[];

/** Gets several values from the origin, as a `Map` or as an array in the order of `keys`. */
export type BatchLoader<TValue, TKey extends string = string> = (
  keys: TKey[],
  load: BatchLoad<TValue, TKey>,
) => Batch<TValue, TKey> | PromiseLike<Batch<TValue, TKey>>;

/** A value, and where it came from. */
export interface Lookup<TValue> {
  value: TValue | undefined;
  /** `"miss"` when no tier answered, whether or not a loader then did. */
  status: "fresh" | "stale" | "miss";
  /** The name of the store that answered; `undefined` on a miss. */
  tier: string | undefined;
  /** Epoch milliseconds; `undefined` when there is no entry. */
  freshUntil: number | undefined;
  staleUntil: number | undefined;
}

/** Which entries to invalidate or expire. */
export type Selector =
  | {
      tags: readonly string[];
      /** Whether an entry needs one of the tags or all of them. Default: `"any"`. */
      match?: "any" | "all" | undefined;
    }
  | { prefix: string }
  | {
      /** Matches whole keys: `*` is any text, `?` one character, and `\` makes the next one literal. */
      pattern: string;
    };

/** What `onEvent` hears. A read gives one `hit` or `miss` for each of its keys. */
export type CacheEvent = { namespace: string } & (
  | { type: "hit"; key: string; tier: string; status: "fresh" | "stale" }
  | { type: "miss"; key: string }
  /** One call of a loader has ended, after `latency` milliseconds. */
  | { type: "load"; keys: string[]; background: boolean; latency: number; err: CacheError | undefined }
  /** A caller was answered by a load that another had begun. */
  | { type: "join"; key: string }
  /** An `expire` with a selector has that, and no keys. */
  | { type: "set" | "remove" | "expire"; keys: string[]; selector?: Selector }
  /** `clear` is the selector `{ prefix: "" }`. */
  | { type: "invalidate"; selector: Selector }
  /** The failure that `onError` hears too. */
  | { type: "error"; err: CacheError }
);

/** One namespace of a cache. Every method resolves to `{ val }` or `{ err }`, and never rejects. */
export interface CacheNamespace<TValue, TKey extends string = string> {
  /** The fresh or stale value, or `undefined`. An `err` only if no tier had it and one failed. */
  get: (key: TKey) => Promise<Result<TValue | undefined>>;
  /** Whether `get` would give a value. */
  has: (key: TKey) => Promise<Result<boolean>>;
  /** Writes to every tier. */
  set: (key: TKey, value: TValue, options?: EntryOptions) => Promise<Result<void>>;
  /** Removes one key or several from every tier. */
  remove: (key: TKey | readonly TKey[]) => Promise<Result<void>>;
  /** Reads through: gives a fresh value, gives a stale one and refreshes it, or waits for the loader. */
  swr(key: TKey, loader: Loader<TValue, TKey>, options?: EntryOptions): Promise<Result<TValue | undefined>>;
  /** As `swr`, or without a loader as `get`, and tells where the value came from. */
  lookup(key: TKey, loader?: Loader<TValue, TKey>, options?: EntryOptions): Promise<Result<Lookup<TValue>>>;
  /** `get` for several keys, in their order, with one bulk read a tier. */
  getMany: (keys: readonly TKey[]) => Promise<Result<(TValue | undefined)[]>>;
  /** `set` for several keys, with one bulk write a tier. */
  setMany: (entries: readonly (readonly [TKey, TValue])[], options?: EntryOptions) => Promise<Result<void>>;
  /** `swr` for several keys: one loader call for the missing ones, one in the background for the stale. */
  swrMany(
    keys: readonly TKey[],
    loader: BatchLoader<TValue, TKey>,
    options?: EntryOptions,
  ): Promise<Result<(TValue | undefined)[]>>;
  /** Loads now, whatever is cached, and stores the value. If the loader fails, the old entry stays. */
  refresh(
    key: TKey,
    loader: Loader<TValue, TKey>,
    options?: EntryOptions,
  ): Promise<Result<TValue | undefined>>;
  /**
   * Ends the fresh window of one entry, or of those that a selector matches. The values are still served, and the next
   * `swr` of each refreshes it. With a selector, shared stores need a coordinator.
   */
  expire: (keyOrSelector: TKey | Selector) => Promise<Result<void>>;
  /** Drops entries by tag, key prefix or pattern. Shared stores need a coordinator for this. */
  invalidate: (selector: Selector) => Promise<Result<void>>;
  /** Drops every entry. Needs a coordinator, or stores that can all clear. */
  clear: () => Promise<Result<void>>;
}

/** A cache, by the value type of each namespace: `Cache<{ user: User }>`. */
export type Cache<TNamespaces extends Record<string, unknown>> = {
  [TName in keyof TNamespaces]: CacheNamespace<TNamespaces[TName]>;
};
