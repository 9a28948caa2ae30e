import { MemoryStore } from "../../stores/memory/store.ts";
import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { recognizeCopies } from "../contract/copies.ts";
import { assertOption } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Context, Schema, Settings } from "../engine/index.ts";
import { IS_SUBCLASSED, NamespaceHandle } from "./handle.ts";
import { type NamespaceOptions, settingsOf } from "./options.ts";

/** Options whose schema alone decides the value type: a store's `any` would otherwise win. */
type WithSchema<TValue> = NamespaceOptions<NoInfer<TValue>> & { schema: Schema<TValue> };

/** The method by which `createCache` gets a namespace's handle, whichever copy of the package made it. */
const OPEN = Symbol.for("cairn-cache.open");

/** The member of a cache for a `Namespace`, under this name. Throws a `TypeError` for anything else. */
export function openNamespace(namespace: unknown, name: string): NamespaceHandle {
  const handle = (namespace as Namespace<unknown> | undefined)?.[OPEN]?.(name);
  assertOption(handle, name, "a Namespace");
  return handle;
}

/**
 * The description of one kind of cached value: its tiers, windows and policies. Give it to
 * `createCache`, which names it. It is cheap, and may be rebuilt on every request.
 *
 * @example
 * new Namespace<User>(ctx, { stores: [memory, cloudflare], fresh: "1m", stale: "15m" })
 */
export class Namespace<TValue, in out TKey extends string = string> {
  readonly #settings: Settings;
  readonly #ctx: Context | undefined;

  /** The schema gives the value type. */
  constructor(ctx: Context | undefined, options: WithSchema<TValue>);
  constructor(options: WithSchema<TValue>);
  /** Background work goes through `ctx.waitUntil`. */
  constructor(ctx: Context | undefined, options?: NamespaceOptions<TValue>);
  /** Background work goes through the platform's own `waitUntil`, on Workers and Vercel. */
  constructor(options?: NamespaceOptions<TValue>);
  constructor(first?: Context | NamespaceOptions<TValue>, second?: NamespaceOptions<TValue>) {
    const ctx =
      second || (first as Context | undefined)?.waitUntil ? (first as Context | undefined) : undefined;
    const options = ((ctx ? second : (second ?? first)) ?? {}) as NamespaceOptions;
    if (ctx)
      assertOption(typeof ctx.waitUntil === "function", "ctx", "an object with waitUntil, or left out");
    assertOption(typeof options === "object", "the options", "an object such as { stores, fresh, stale }");
    this.#ctx = ctx;
    this.#settings = settingsOf(options, "stores" in options ? options.stores : [new MemoryStore()]);
  }

  /** What `createCache` makes of a namespace. Not for applications. */
  static open<TValue, TKey extends string>(namespace: Namespace<TValue, TKey>, name: string) {
    return openNamespace(namespace, name) as unknown as CacheNamespace<TValue, TKey>;
  }

  [OPEN](name: string): NamespaceHandle {
    const handle = new NamespaceHandle(name, this.#settings, this.#ctx);
    const own = Namespace.prototype;
    if (this.get === own.get && this.set === own.set && this.remove === own.remove && this.swr === own.swr) {
      return handle;
    }
    // In @unkey/cache, a cache calls these four methods of its namespaces, so a subclass can change what they do.
    handle[IS_SUBCLASSED] = true;
    for (const method of ["get", "set", "remove", "swr"] as const) {
      handle[method] = (this[method] as (name: string) => never).bind(this, name);
    }
    return handle;
  }

  #handle(name: string) {
    return new NamespaceHandle(name, this.#settings, this.#ctx) as unknown as CacheNamespace<TValue, TKey>;
  }

  /** `cache[name].get(key)`, without `createCache`. */
  get(name: string, key: TKey): Promise<Result<TValue | undefined>> {
    return this.#handle(name).get(key);
  }

  /** `cache[name].set(key, value)`, without `createCache`. */
  set(name: string, key: TKey, value: TValue | undefined, options?: EntryOptions): Promise<Result<void>> {
    return this.#handle(name).set(key, value as TValue, options);
  }

  /** `cache[name].remove(key)`, without `createCache`. */
  remove(name: string, key: TKey | readonly TKey[]): Promise<Result<void>> {
    return this.#handle(name).remove(key);
  }

  /** `cache[name].swr(key, loader)`, without `createCache`. */
  swr(
    name: string,
    key: TKey,
    loader: (key: TKey) => Promise<TValue | undefined>,
    options?: EntryOptions,
  ): Promise<Result<TValue | undefined>> {
    return this.#handle(name).swr(key, loader, options);
  }
}

recognizeCopies(Namespace, "Namespace");
