import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { assertOption, failure } from "../contract/error.ts";
import { unwrap } from "../contract/result.ts";
import { entrySettingsOf } from "../engine/index.ts";
import { textOf } from "./argument-text.ts";
import { withKey } from "./memo-key.ts";

/** The options of `memoize`. A window that is left out is the namespace's. */
export interface MemoizeOptions<TArgs extends unknown[]> extends Pick<EntryOptions, "fresh" | "stale"> {
  /** Tells this function from the others in its namespace. Functions of one name share their entries. */
  name: string;
  /** What identifies a call, computed from its arguments alone. Default: all of them. */
  key?: ((...args: TArgs) => NonNullable<unknown> | null) | undefined;
  /** Makes the order of properties, and of the members of a `Map` or `Set`, part of the key. Default: `false`. */
  ordered?: boolean | undefined;
  /** The entry's tags, or a function from the arguments to them. */
  tags?: readonly string[] | ((...args: TArgs) => readonly string[]) | undefined;
}

/** A function that `memoize` has put behind a cache. */
export interface Memoized<TArgs extends unknown[], TResult> {
  (...args: TArgs): Promise<TResult>;
  /** Removes the entry for these arguments from every tier. It throws the `CacheError` if that fails. */
  invalidate: (...args: TArgs) => Promise<void>;
  /** Calls the function now, whatever is cached, and stores its result. If it throws, the old entry stays. */
  refresh: (...args: TArgs) => Promise<TResult>;
}

/** Ends an ordered key, which must not find an entry that was stored for any order. The digit is its version. */
const ORDERED_MARK = "~ordered1";

/** Without the `undefined` at their end, so that `invalidate(id)` finds the entry of `call(id, undefined)`. */
function trimmed<TArgs extends unknown[]>(args: TArgs): TArgs {
  while (args.length && args.at(-1) === undefined) args.pop();
  return args;
}

/**
 * Caches a function's results in a namespace, as `swr` does, under a key made of `name` and the
 * arguments. The new function gives the value, or throws what `fn` threw. A result of `undefined` is
 * remembered only for the namespace's `notFound`.
 *
 * @example
 * const findUser = memoize(cache.user, (db: Db, id: string) => db.user(id), { name: "findUser", key: (_, id) => id });
 * await findUser(db, "42");
 * await findUser.invalidate(db, "42");
 */
export function memoize<TValue, TArgs extends unknown[], TResult extends TValue | undefined>(
  namespace: CacheNamespace<TValue>,
  fn: (...args: TArgs) => TResult | PromiseLike<TResult>,
  options: NoInfer<MemoizeOptions<TArgs>>,
): Memoized<TArgs, TResult> {
  assertOption(namespace?.refresh, "the namespace", "a member of a cache, such as cache.user");
  assertOption(typeof fn === "function", "what memoize wraps", "a function");
  assertOption(
    typeof options?.name === "string" && options.name,
    "name",
    "a text that is this function's alone",
  );
  const { name, key, tags, ordered = false } = options;
  assertOption(typeof ordered === "boolean", "ordered", "true or false");
  assertOption(key === undefined || typeof key === "function", "key", "a function of the arguments");
  const terms = entrySettingsOf({ ...options, tags: typeof tags === "function" ? undefined : tags });
  const owner = `The memoized function ${name}`;
  const rules = { owner, ordered };
  const mark = ordered ? ORDERED_MARK : "";

  function endingOf(args: TArgs): string {
    if (!key) return `(${args.map((arg, at) => textOf(arg, `arguments[${at}]`, rules))})${mark}`;
    const identity = key(...args);
    // Most likely a missing `return`, which would give every call the same entry.
    if (identity === undefined)
      throw failure("invalid_argument", `${owner} got undefined from its key option`);
    return `=${textOf(identity, "key(…)", rules)}${mark}`;
  }

  async function read(method: "swr" | "refresh", args: TArgs): Promise<TResult> {
    const ending = endingOf(trimmed(args));
    const entry = typeof tags === "function" ? { ...terms, tags: tags(...args) } : terms;
    if (tags && !Array.isArray(entry.tags))
      throw failure("invalid_argument", `${owner} got no array from its tags option`);
    const loader = () => {
      // The tiers are read first. A caller that reuses an object meanwhile would fill this key for another.
      if (endingOf(args) !== ending)
        throw failure("invalid_argument", `${owner} had its arguments changed before it ran. Pass a copy`);
      return fn(...args);
    };
    const { val, err } = await withKey(name, ending, (id) => namespace[method](id, loader, entry));
    // These are the codes under which the namespace passes on what a loader threw.
    if (err) throw /^(load_failed|overloaded|circuit_open)$/.test(err.code) ? err.cause : err;
    return val as TResult;
  }

  return Object.assign((...args: TArgs) => read("swr", args), {
    refresh: (...args: TArgs) => read("refresh", args),
    invalidate: async (...args: TArgs) =>
      unwrap(await withKey(name, endingOf(trimmed(args)), (id) => namespace.remove(id))),
  });
}
