import { DEPENDENT_ENVELOPE_VERSION, ENVELOPE_VERSION, isEnvelope } from "../src/contract/envelope.ts";
import { assertOption, type CacheErrorCode, failure } from "../src/contract/error.ts";
import type { Entry, Listed, Store } from "../src/contract/store.ts";
import { convert, withValue } from "./convert.ts";
import { type Layer, type Wrapper, wrapper } from "./wrap.ts";

/** Maps the cache's keys to a store's. */
interface KeyMapping {
  /** The key in the store. Different keys must give different results. */
  encode(key: string, namespace: string): string;
  /** The reverse, or `undefined` for a key that is not of this mapping. Without it the store cannot list. */
  decode?: ((stored: string, namespace: string) => string | undefined) | undefined;
}

/** Maps the cache's values to a store's. Both functions are synchronous, and may throw. */
interface ValueMapping<TValue, TStored> {
  encode: (value: TValue) => TStored;
  /** `undefined` makes the entry a miss. */
  decode: (stored: TStored) => TValue | undefined;
}

/** The options of `withTransform`. */
export interface TransformOptions<TValue = unknown, TStored = unknown> {
  /**
   * Names the mapping, since functions that are made anew on each request cannot be compared. Stores
   * with one `id` share their loads, so it must include whatever `key` depends on. Required with `key`.
   */
  id?: string | undefined;
  key?: KeyMapping | undefined;
  value?: ValueMapping<TValue, TStored> | undefined;
}

/** Runs a user's function. What it throws may quote a value, so it is kept out of the message. */
function guarded<T>(code: CacheErrorCode, option: string, run: () => T): T {
  try {
    return run();
  } catch (thrown) {
    throw failure(code, `${option} of withTransform failed; see cause`, "", "cache", thrown);
  }
}

/** The entry with its value mapped, inside its envelope if it has one; `undefined` if `map` gives that. */
function mapValue(entry: Entry<unknown>, map: (value: unknown) => unknown): Entry<unknown> | undefined {
  const envelope = isEnvelope(entry.value) ? entry.value : undefined;
  // Neither a remembered "not found" nor another wrapper's format holds a value of the user's.
  if (
    envelope &&
    (![ENVELOPE_VERSION, DEPENDENT_ENVELOPE_VERSION].includes(envelope.$cairn) ||
      envelope.value === undefined)
  )
    return entry;
  const value = map(envelope ? envelope.value : entry.value);
  // Memory would keep the promise of an async function as the value. Its rejection is nobody's to handle.
  const isPromise = typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === "function";
  if (isPromise) Promise.resolve(value).catch(() => {});
  assertOption(!isPromise, "its result", "a value, not a promise");
  if (value === undefined) return undefined;
  return withValue(
    entry,
    envelope || isEnvelope(value) ? { $cairn: ENVELOPE_VERSION, ...envelope, value } : value,
  );
}

function transform(store: Store, { id = "", key: keys, value: values }: TransformOptions): Layer {
  const nameOf = (key: string, namespace: string) =>
    keys
      ? guarded("invalid_argument", "key.encode", () => {
          const name = keys.encode(key, namespace);
          assertOption(typeof name === "string", "its result", "a text");
          return name;
        })
      : key;
  const save = (entry: Entry<unknown>) =>
    values
      ? guarded("unserializable", "value.encode", () => {
          const saved = mapValue(entry, (value) => values.encode(value));
          assertOption(saved, "its result", "defined");
          return saved;
        })
      : entry;
  const restore = (entry: Entry<unknown> | undefined) =>
    values && entry
      ? guarded("invalid_value", "value.decode", () => mapValue(entry, (stored) => values.decode(stored)))
      : entry;

  const { read, write, remove, list } = convert(store, { save, restore }) as Required<Layer>;
  async function* listDecoded(only?: string): AsyncIterable<Listed> {
    for await (const listed of list?.(only) ?? []) {
      const { namespace } = listed;
      const key = guarded("invalid_argument", "key.decode", () => keys?.decode?.(listed.key, namespace));
      // A key that does not map back to where it was found belongs to someone else.
      if (key !== undefined && nameOf(key, namespace) === listed.key) yield { ...listed, key };
    }
  }

  const immediate = store.immediate;
  const clone = immediate?.clone;
  return {
    mapping: `~${id.length}/${id}/`,
    read: (namespace, given) =>
      read(
        namespace,
        given.map((key) => nameOf(key, namespace)),
      ),
    write: (namespace, pairs, given) =>
      write(
        namespace,
        pairs.map(([key, entry]) => [nameOf(key, namespace), entry]),
        given,
      ),
    remove: (namespace, given) =>
      remove(
        namespace,
        given.map((key) => nameOf(key, namespace)),
      ),
    list: keys ? keys.decode && listDecoded : list,
    immediate: immediate && {
      get: (namespace, key) => restore(immediate.get(namespace, nameOf(key, namespace))),
      set: (namespace, key, entry, cost) =>
        immediate.set(namespace, nameOf(key, namespace), save(entry), cost),
      remove: (namespace, key) => immediate.remove(namespace, nameOf(key, namespace)),
      // The store's `clone` knows only encoded values. A `decode` that refuses must not lose the value.
      clone: clone && values ? (value) => values.decode(clone(values.encode(value))) ?? value : clone,
    },
  };
}

/**
 * Maps values, and optionally keys, on their way to a store and back.
 *
 * @example
 * const store = withTransform({
 *   value: { encode: (url: URL) => url.href, decode: (href) => new URL(href) },
 * }).wrap(texts); // Store<string, string> becomes Store<string, URL>
 */
export function withTransform<TValue, TStored>(
  options: TransformOptions<TValue, TStored> & { value: ValueMapping<TValue, TStored> },
): { wrap: <TNamespace extends string>(store: Store<TNamespace, TStored>) => Store<TNamespace, TValue> };
/**
 * Maps keys on their way to a store and back.
 *
 * @example
 * const store = withTransform({ id: "v2", key: { encode: (key) => `v2/${key}` } }).wrap(redis);
 */
export function withTransform(options?: TransformOptions & { value?: undefined }): Wrapper;
export function withTransform(options: TransformOptions = {}): Wrapper {
  const { id, key, value } = options;
  assertOption(!key || typeof key.encode === "function", "key", "{ encode, decode? }");
  assertOption(
    !value || (typeof value.encode === "function" && typeof value.decode === "function"),
    "value",
    "{ encode, decode }",
  );
  assertOption(
    id === undefined ? !key : id && typeof id === "string",
    "id",
    "a text that names the key mapping",
  );
  return wrapper((store) => transform(store, options));
}
