import type { CacheNamespace, EntryOptions, Lookup } from "../contract/api.ts";
import { contentsOf, staleEndOf } from "../contract/envelope.ts";
import { assertOption, type CacheError, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Context, Origin, Query, Settings } from "../engine/index.ts";
import {
  type BoundNamespace,
  bindNamespace,
  clear,
  entrySettingsOf,
  expire,
  freshHit,
  invalidate,
  keyOf,
  listOf,
  NEVER,
  peek,
  plainMiss,
  read,
  seeThrough,
  write,
} from "../engine/index.ts";

type Methods = CacheNamespace<unknown>;

/** The loader argument of a method that takes none. */
const NO_LOADER = () => {};

function originOf(loader: unknown, options?: EntryOptions, isBatch = false): Origin | undefined {
  if (loader === NO_LOADER) return;
  assertOption(typeof loader === "function", "the loader", "a function");
  return { loader: loader as Origin["loader"], isBatch, terms: entrySettingsOf(options) };
}

const valueOfQuery = ({ entry }: Query) => entry && contentsOf(entry).value;

function lookupOf({ stores }: BoundNamespace, query: Query): Lookup<unknown> {
  const { entry } = query;
  const value = valueOfQuery(query);
  const tier = entry && stores[query.tier ?? -1]?.name;
  const deadline = (time: number) => (time < NEVER ? time : Infinity);
  const known = tier === undefined && value === undefined ? undefined : entry;
  return {
    value,
    status: !entry || tier === undefined ? "miss" : Date.now() < entry.freshUntil ? "fresh" : "stale",
    tier,
    freshUntil: known && deadline(known.freshUntil),
    staleUntil: known && deadline(staleEndOf(known)),
  };
}

/** The result for these answers: the `err` of the first key that has no entry, or what `shape` gives. */
const resultOf =
  <T>(shape: (first: Query, queries: Query[]) => T) =>
  (queries: Query[]): Result<T> => {
    for (const { err, entry } of queries) if (err && !entry) return { err };
    return { val: shape(queries[0] as Query, queries) };
  };

const asValue = resultOf(valueOfQuery);

/** For `refresh`, an old entry that `staleIfError` fell back on is no answer. */
const asLoaded = (queries: Query[]) => (queries[0]?.err ? { err: queries[0].err } : asValue(queries));

function readOne<T>(
  scope: BoundNamespace,
  key: unknown,
  shape: (queries: Query[]) => Result<T>,
  loader: unknown,
  options?: EntryOptions,
  held?: Query["held"],
  forced?: boolean,
): Promise<Result<T>> {
  try {
    const text = keyOf(key);
    const origin = originOf(loader, options);
    const loaded = held === null && origin && plainMiss(scope, text, shape, origin);
    return loaded || read(scope, [text], shape, origin, held, forced);
  } catch (thrown) {
    return Promise.resolve({ err: toCacheError(thrown) });
  }
}

/** `get` and `swr`. It is no async function, so that a hit costs one promise. */
function readValue(
  scope: BoundNamespace,
  given: unknown,
  loader: unknown,
  options?: EntryOptions,
): Promise<Result<unknown>> {
  const key = typeof given === "number" ? `${given}` : given;
  const held = peek(scope, key);
  const hit = held && freshHit(scope, key as string, held);
  return hit ? Promise.resolve({ val: hit.value }) : readOne(scope, key, asValue, loader, options, held);
}

async function readMany(
  scope: BoundNamespace,
  given: readonly string[],
  loader: unknown,
  options?: EntryOptions,
): Promise<Result<unknown[]>> {
  try {
    const keys = listOf(given, "keys").map(keyOf);
    const inKeyOrder = resultOf((_, queries) => {
      const values = new Map(queries.map((query) => [query.slot.key, valueOfQuery(query)]));
      return keys.map((key) => values.get(key));
    });
    return await read(scope, [...new Set(keys)], inKeyOrder, originOf(loader, options, true));
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}

async function change(
  scope: BoundNamespace,
  work: (scope: BoundNamespace) => Promise<CacheError | undefined>,
): Promise<Result<void>> {
  try {
    const err = await seeThrough(scope, work(scope));
    return err ? { err } : { val: undefined };
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}

/**
 * A namespace as its user holds it: checks the arguments, calls the engine and shapes the result.
 *
 * Every method works detached. Ten of these are built per request, so only the four that
 * `@unkey/cache` has as own properties are made up front, and the scope is made on first use.
 */
export class Handle implements Methods {
  readonly #name: string;
  readonly #settings: Settings;
  readonly #ctx: Context | undefined;
  #made: BoundNamespace | undefined;

  constructor(name: string, settings: Settings, ctx: Context | undefined) {
    this.#name = name;
    this.#settings = settings;
    this.#ctx = ctx;
  }

  /** The scope behind a namespace of a cache, for the free functions. */
  static scopeOf(namespace: unknown): BoundNamespace {
    assertOption(namespace instanceof Handle, "the namespace", "a member of a cache, such as cache.user");
    return namespace.#scope;
  }

  /** The same namespace for another context. */
  static view(handle: Handle, ctx: Context): Handle {
    return new Handle(handle.#name, handle.#settings, ctx);
  }

  get #scope(): BoundNamespace {
    this.#made ??= bindNamespace(this.#name, this.#settings, this.#ctx);
    return this.#made;
  }

  get: Methods["get"] = (key) => readValue(this.#scope, key, NO_LOADER);
  swr: Methods["swr"] = (key, loader, options) => readValue(this.#scope, key, loader, options);
  set: Methods["set"] = (key, value, options) => this.setMany([[key, value]], options);
  remove: Methods["remove"] = (keys) =>
    change(this.#scope, (scope) =>
      write(
        scope,
        "remove",
        new Map((Array.isArray(keys) ? keys : [keys]).map((key) => [keyOf(key), undefined])),
      ),
    );

  get has(): Methods["has"] {
    return (key) =>
      readOne(
        this.#scope,
        key,
        resultOf((query) => valueOfQuery(query) !== undefined),
        NO_LOADER,
      );
  }

  get lookup(): Methods["lookup"] {
    return (key, loader = NO_LOADER, options) =>
      readOne(
        this.#scope,
        key,
        resultOf((query) => lookupOf(this.#scope, query)),
        loader,
        options,
      );
  }

  get refresh(): Methods["refresh"] {
    return (key, loader, options) => readOne(this.#scope, key, asLoaded, loader, options, undefined, true);
  }

  get getMany(): Methods["getMany"] {
    return (keys) => readMany(this.#scope, keys, NO_LOADER);
  }

  get swrMany(): Methods["swrMany"] {
    return (keys, loader, options) => readMany(this.#scope, keys, loader, options);
  }

  get setMany(): Methods["setMany"] {
    return (entries, options) =>
      change(this.#scope, (scope) => {
        const pairs = listOf(entries, "entries").map((pair) => listOf(pair, "each of entries"));
        return write(
          scope,
          "set",
          new Map(pairs.map(([key, value]) => [keyOf(key), value])),
          entrySettingsOf(options),
        );
      });
  }

  get expire(): Methods["expire"] {
    return (key) => change(this.#scope, (scope) => expire(scope, keyOf(key)));
  }

  get invalidate(): Methods["invalidate"] {
    return (selector) => change(this.#scope, (scope) => invalidate(scope, selector));
  }

  get clear(): Methods["clear"] {
    return () => change(this.#scope, clear);
  }
}

export const boundNamespaceOf = Handle.scopeOf;
