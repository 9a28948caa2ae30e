import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { assertOption, type CacheError, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import {
  type BoundNamespace,
  bindNamespace,
  type Context,
  clear,
  entrySettingsOf,
  expireKey,
  inBackground,
  invalidate,
  keyOf,
  listOf,
  type ReadMethod,
  read,
  type Settings,
  write,
} from "../engine/index.ts";
import { GET, HAS, LOOKUP, REFRESH, readMany, SWR } from "./read-methods.ts";

type Methods = CacheNamespace<unknown>;

// The free functions reach the inside of a handle through these symbols. Unlike private members and `instanceof`,
// they also work on a handle that another copy of the package has made. The number is the version of what they give.
export const BOUND = Symbol.for("cairn-cache.bound.2");
export const WITH_CONTEXT = Symbol.for("cairn-cache.withContext.2");
/** Every reading method goes through this one, which `withDependencies` overrides. */
export const READ = Symbol();
/** Set on a handle whose four basic methods are those of a user's subclass of `Namespace`. */
export const IS_SUBCLASSED = Symbol.for("cairn-cache.subclassed");

/**
 * A member of a cache, such as `cache.user`: the object that a user holds. Its methods check their arguments and
 * call the engine.
 *
 * Every method also works when it is taken out of its object. A request may build ten handles and use one, so only
 * the four methods that `@unkey/cache` has as own properties are made up front. The others are getters.
 */
export class NamespaceHandle implements Methods {
  readonly #name: string;
  readonly #settings: Settings;
  readonly #ctx: Context | undefined;
  #bound: BoundNamespace | undefined;
  declare [IS_SUBCLASSED]?: true;

  constructor(name: string, settings: Settings, ctx: Context | undefined) {
    this.#name = name;
    this.#settings = settings;
    this.#ctx = ctx;
  }

  get #ns(): BoundNamespace {
    this.#bound ??= bindNamespace(this.#name, this.#settings, this.#ctx);
    return this.#bound;
  }

  [BOUND](): BoundNamespace {
    return this.#ns;
  }

  /** The same namespace, with its background work going to another context. */
  [WITH_CONTEXT](ctx: Context): NamespaceHandle {
    return new NamespaceHandle(this.#name, this.#settings, ctx);
  }

  [READ]<T>(
    method: ReadMethod<T>,
    keys: unknown,
    loader?: unknown,
    options?: EntryOptions,
  ): Promise<Result<T>> {
    return read(this.#ns, method, keys, loader, options);
  }

  get: Methods["get"] = (key) => this[READ](GET, key);
  swr: Methods["swr"] = (key, loader, options) => this[READ](SWR, key, loader, options);
  set: Methods["set"] = (key, value, options) => this.setMany([[key, value]], options);
  remove: Methods["remove"] = (keys) =>
    change(this.#ns, (ns) => {
      const list = Array.isArray(keys) ? keys : [keys];
      return write(ns, "remove", new Map(list.map((key) => [keyOf(key), undefined])));
    });

  get has(): Methods["has"] {
    return (key) => this[READ](HAS, key);
  }

  get lookup(): Methods["lookup"] {
    return (key, loader, options) => this[READ](LOOKUP, key, loader, options);
  }

  get refresh(): Methods["refresh"] {
    return (key, loader, options) => this[READ](REFRESH, key, loader, options);
  }

  get getMany(): Methods["getMany"] {
    return (keys) => readMany(this[READ].bind(this), keys);
  }

  get swrMany(): Methods["swrMany"] {
    return (keys, loader, options) => readMany(this[READ].bind(this), keys, { loader, options });
  }

  get setMany(): Methods["setMany"] {
    return (entries, options) =>
      change(this.#ns, (ns) => {
        const values = new Map<string, unknown>();
        for (const pair of listOf(entries, "entries")) {
          const [key, value] = listOf(pair, "each of entries");
          values.set(keyOf(key), value);
        }
        return write(ns, "set", values, entrySettingsOf(options));
      });
  }

  get expire(): Methods["expire"] {
    return (which) =>
      change(this.#ns, (ns) =>
        typeof which === "object" && which ? invalidate(ns, which, "expire") : expireKey(ns, keyOf(which)),
      );
  }

  get invalidate(): Methods["invalidate"] {
    return (selector) => change(this.#ns, (ns) => invalidate(ns, selector));
  }

  get clear(): Methods["clear"] {
    return () => change(this.#ns, clear);
  }
}

/** Runs a method that changes the cache, and turns its failure or a wrong argument into an `err`. */
async function change(
  ns: BoundNamespace,
  start: (ns: BoundNamespace) => Promise<CacheError | undefined>,
): Promise<Result<void>> {
  try {
    const changing = start(ns);
    // Later writes of the same keys wait for this one, so it must finish even if the caller's request is cut off.
    inBackground(ns, changing);
    const err = await changing;
    return err ? { err } : { val: undefined };
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}

/** Whether a value is a member of a cache, from this copy of the package or from another. */
export const isNamespaceHandle = (value: unknown): value is NamespaceHandle =>
  typeof (value as NamespaceHandle | undefined)?.[BOUND] === "function";

/** The engine's side of a member of a cache. Throws a `TypeError` for anything else. */
export function boundNamespaceOf(member: unknown): BoundNamespace {
  assertOption(isNamespaceHandle(member), "the namespace", "a member of a cache, such as cache.user");
  return member[BOUND]();
}
