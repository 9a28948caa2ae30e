import { MemoryStore } from "../../stores/memory/store.ts";
import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { assertOption } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Context, Schema } from "../engine/index.ts";
import { type NamespaceOptions, type Settings, settingsOf } from "../engine/index.ts";
import { Handle } from "./handle.ts";

/** Options whose schema alone decides the value type: a store's `any` would otherwise win. */
type WithSchema<TValue> = NamespaceOptions<NoInfer<TValue>> & { schema: Schema<TValue> };

/** The members of caches whose methods are those of a subclass of `Namespace`. */
export const subclassed = /* @__PURE__ */ new WeakSet<object>();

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
    const handle = namespace.#handle(name);
    const own = Namespace.prototype;
    // With @unkey/cache, a cache calls these four, so a subclass can change what they do.
    if (
      namespace.get !== own.get ||
      namespace.set !== own.set ||
      namespace.remove !== own.remove ||
      namespace.swr !== own.swr
    ) {
      subclassed.add(handle);
      for (const method of ["get", "set", "remove", "swr"] as const) {
        handle[method] = (namespace[method] as (name: string) => never).bind(namespace, name);
      }
    }
    return handle;
  }

  #handle(name: string) {
    return new Handle(name, this.#settings, this.#ctx) as unknown as CacheNamespace<TValue, TKey>;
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
