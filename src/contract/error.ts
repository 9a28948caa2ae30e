import { recognizeCopies } from "./copies.ts";

/** What went wrong, in a word that stays the same from release to release. */
export type CacheErrorCode =
  | "invalid_argument"
  | "invalid_value"
  | "limit"
  | "unserializable"
  | "unsupported"
  | "store_failed"
  | "store_timeout"
  | "tampered"
  | "circuit_open"
  | "overloaded"
  | "load_failed"
  | "load_timeout"
  | "coordinator_failed";

/** Every failure of the cache. Its message never holds a cached value or a secret. */
export class CacheError extends Error {
  override readonly name = "CacheError";
  /** Always `false`. Present because `@unkey/error` types ask for it. */
  readonly retry = false;
  /** The name of the store that failed, or `"cache"` for the loader and the engine. */
  declare readonly tier: string;
  /** The key of the call: the first if it had several, empty if it had none. */
  declare readonly key: string;
  /** The kind of failure. Branch on this, not on the message. */
  declare readonly code: CacheErrorCode;
  /** What the loader or the backend threw. */
  // biome-ignore lint/suspicious/noExplicitAny: `Result` of @unkey/error only takes errors whose cause fits its own class
  declare readonly cause: any;
  /** Always `undefined`. Present because `@unkey/error` types ask for it. */
  declare readonly context: Record<string, unknown> | undefined;

  constructor(options: {
    tier: string;
    key: string;
    message: string;
    code?: CacheErrorCode;
    cause?: unknown;
  }) {
    super(options.message, options);
    this.tier = options.tier;
    this.key = options.key;
    this.code = options.code ?? "store_failed";
  }
}

recognizeCopies(CacheError, "CacheError");

/** A `CacheError` in one line. Without `tier` it is the engine's own. */
export const failure = (code: CacheErrorCode, message: string, key = "", tier = "cache", cause?: unknown) =>
  new CacheError({ code, message, key, tier, cause });

/**
 * Turns what a store threw into its error. A foreign message is left in `cause`, because clients
 * quote the request in theirs. A `CacheError` that names no key yet is given this store and key.
 */
export const storeFailure = (thrown: unknown, tier: string, key = ""): CacheError =>
  !(thrown instanceof CacheError)
    ? failure("store_failed", `The ${tier} store failed; see cause`, key, tier, thrown)
    : thrown.key
      ? thrown
      : failure(thrown.code, thrown.message, key, tier, thrown.cause);

/** The `err` for whatever a check of arguments threw. */
export const toCacheError = (thrown: unknown): CacheError =>
  thrown instanceof CacheError
    ? thrown
    : failure("invalid_argument", (thrown as Error)?.message, "", "cache", thrown);

/** Refuses wrong configuration: `assertOption(redis?.get, "redis", "a client from @upstash/redis")`. */
export function assertOption(holds: unknown, option: string, expected: string): asserts holds {
  if (!holds) throw new TypeError(`cairn-cache: ${option} must be ${expected}`);
}
