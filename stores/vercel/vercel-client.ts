/** What the store needs of `getCache()`. */
export interface RuntimeCache {
  get(key: string): Promise<unknown>;
  set(key: string, value: string, options: { name: string; tags: string[]; ttl: number }): Promise<unknown>;
  delete(key: string): Promise<unknown>;
  expireTag(tag: string): Promise<unknown>;
}

/** Where Vercel puts the accessor of the current request, which holds the hosted cache. */
const REQUEST_CONTEXT = /* @__PURE__ */ Symbol.for("@vercel/request-context");

type Realm = { [REQUEST_CONTEXT]?: { get?(): { cache?: object } | undefined } };

/** Replaces a member until the result is called. Gives `undefined` if the member cannot be replaced. */
function replace(owner: object, name: PropertyKey, value: unknown): (() => void) | undefined {
  const original = Object.getOwnPropertyDescriptor(owner, name);
  if (!Reflect.defineProperty(owner, name, { value, configurable: true })) return undefined;
  return () =>
    original ? Reflect.defineProperty(owner, name, original) : Reflect.deleteProperty(owner, name);
}

/**
 * Whether calls go to a map in this process even during a request, so that no other instance would see a removal.
 * Up to 2.2.0, `getCache()` picks its backend once, and outside a request it picks such a map.
 *
 * The object does not tell its version. So it is given one read, to see whether it looks for the current request
 * or reaches that request's cache. Both are replaced for that one synchronous call, and nothing is sent.
 */
export function isStuckInProcess(cache: RuntimeCache): boolean {
  // `get` had a second parameter in those versions and a few after them. Other clients are spared the test.
  if (cache.get?.length !== 2 || cache.set?.length !== 3) return false;

  let reachesHostedCache = false;
  const get = async () => {
    reachesHostedCache = true;
  };
  const findRequest = () => {
    reachesHostedCache = true;
    return { cache: { get } };
  };
  const hostedCache = (globalThis as Realm)[REQUEST_CONTEXT]?.get?.()?.cache;
  const restorers = [replace(globalThis, REQUEST_CONTEXT, { get: findRequest })];
  if (hostedCache) restorers.push(replace(hostedCache, "get", get));
  try {
    if (restorers.includes(undefined)) return false;
    Promise.resolve(cache.get("cairn1-probe")).catch(() => {});
    return !reachesHostedCache;
  } finally {
    for (const restore of restorers) restore?.();
  }
}
