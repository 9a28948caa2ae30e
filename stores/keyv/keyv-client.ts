import { assertOption } from "../../src/contract/error.ts";
import { settle } from "../base/settle.ts";

// What differs between the versions of Keyv, and how its failures are noticed.

type Item = { key: string; value: string; ttl: number };
type Listener = (error: unknown) => void;

/** What the store needs of a `Keyv` instance. */
export interface KeyvClient {
  get(key: string): Promise<unknown>;
  set(key: string, value: string, ttl: number): Promise<unknown>;
  delete(key: string): Promise<unknown>;
  getMany?(keys: string[]): Promise<unknown[]>;
  setMany?(items: Item[]): Promise<unknown>;
  deleteMany?(keys: string[]): Promise<unknown>;
  on(event: "error", listener: Listener): unknown;
  off(event: "error", listener: Listener): unknown;
  iterator?: ((namespace?: never) => AsyncIterable<unknown[]>) | undefined;
  store?: unknown;
}

interface Adapter {
  /** Keyv 6 wraps a map or an older adapter, and keeps it here. */
  store?: Adapter;
  iterator?: unknown;
  entries?: unknown;
  client?: { servers?: unknown };
}

/** The settings of Keyv 4 and 5. Keyv 6 has no such member. */
const legacyOptionsOf = (keyv: KeyvClient) =>
  (keyv as { opts?: { store?: Adapter; emitErrors?: boolean } }).opts;

function adapterOf(keyv: KeyvClient): Adapter | undefined {
  const adapter = (keyv.store as Adapter | undefined) ?? legacyOptionsOf(keyv)?.store;
  return adapter?.store ?? adapter;
}

/** Refuses what is no `Keyv`, or one that would hide its failures. */
export function assertKeyv(keyv: KeyvClient): void {
  // An adapter has the same methods as Keyv, but takes other arguments. Keyv 4 has no `stats`.
  assertOption(
    typeof keyv?.set === "function" && ("stats" in keyv || "_getKeyPrefix" in keyv),
    "keyv",
    "a Keyv instance, such as new Keyv({ store: adapter })",
  );
  assertOption(
    legacyOptionsOf(keyv)?.emitErrors !== false,
    "emitErrors of keyv",
    "true, or failures pass unseen",
  );
}

/** Whether the adapter can tell its keys. */
export function canIterate(keyv: KeyvClient): boolean {
  const adapter = adapterOf(keyv);
  return Boolean(keyv.iterator && (adapter?.iterator || adapter?.entries));
}

/** Goes by the adapter's name and, as a bundler may change that, by the shape of its memjs client. */
export function isMemcached(keyv: KeyvClient): boolean {
  const adapter = adapterOf(keyv);
  return /memcache/i.test(`${adapter?.constructor?.name}`) || Array.isArray(adapter?.client?.servers);
}

/** The items under `keys`, in order. One that Keyv cannot parse is a miss, and costs no other key its item. */
export async function getMany(keyv: KeyvClient, keys: string[]): Promise<unknown[]> {
  const ignoreGarbage = (thrown: unknown) => {
    if (!(thrown instanceof SyntaxError)) throw thrown;
    return undefined;
  };
  const items = await keyv.getMany?.(keys).catch(ignoreGarbage);
  return items ?? settle(keys.map((key) => keyv.get(key).catch(ignoreGarbage)));
}

// Before Keyv 6, changes go key by key. Up to 5.5.2 `setMany` writes where no read looks, early versions of
// `deleteMany` swallow failures, and before 5.3 there is neither.

/** Gives `false`, or a list with `false` in it, if the adapter refused an item. */
export const setMany = (keyv: KeyvClient, items: Item[]): Promise<unknown> =>
  keyv.setMany && !legacyOptionsOf(keyv)
    ? keyv.setMany(items)
    : settle(items.map(({ key, value, ttl }) => keyv.set(key, value, ttl)));

export const deleteMany = (keyv: KeyvClient, keys: string[]): Promise<unknown> =>
  keyv.deleteMany && !legacyOptionsOf(keyv)
    ? keyv.deleteMany(keys)
    : settle(keys.map((key) => keyv.delete(key)));

/** The one listener on an instance, and for each call under way the errors that it has heard. */
interface Watch {
  listener: Listener;
  calls: Set<unknown[]>;
}

const watches = new WeakMap<KeyvClient, Watch>();

function watchOf(keyv: KeyvClient): Watch {
  const known = watches.get(keyv);
  if (known) return known;
  const calls = new Set<unknown[]>();
  const listener: Listener = (error) => {
    for (const heard of calls) heard.push(error);
  };
  watches.set(keyv, { listener, calls });
  return { listener, calls };
}

/**
 * Runs a call and throws what Keyv emits meanwhile, since it answers a failure like a miss or an absent key.
 * An event does not say whose it is, so it fails every call under way. The listener stays no longer
 * than they do, because having one changes how Keyv treats its owner's calls.
 */
export async function watched<T>(keyv: KeyvClient, isRead: boolean, call: () => Promise<T>): Promise<T> {
  const { calls, listener } = watchOf(keyv);
  const heard: unknown[] = [];
  if (!calls.size) keyv.on("error", listener);
  calls.add(heard);
  try {
    const value = await call();
    // An item that Keyv cannot parse is a miss like any other garbage.
    for (const error of heard) if (!(isRead && error instanceof SyntaxError)) throw error;
    return value;
  } finally {
    calls.delete(heard);
    if (!calls.size) keyv.off("error", listener);
  }
}
