import { chunks } from "../src/contract/chunks.ts";
import { assertOption, failure } from "../src/contract/error.ts";
import { digest } from "./base/bytes.ts";
import type { CodecOptions } from "./base/codec.ts";
import { labelled, nameOn, payloadFor } from "./base/label.ts";
import { ListableStore } from "./base/listable-store.ts";
import type { Row } from "./base/text-store.ts";

/** What the store needs of a `Keyv` instance. */
interface KeyvClient {
  getMany(keys: string[]): Promise<unknown[]>;
  setMany(entries: { key: string; value: string; ttl: number }[]): Promise<unknown>;
  deleteMany(keys: string[]): Promise<unknown>;
  on(event: "error", listener: (error: unknown) => void): unknown;
  off(event: "error", listener: (error: unknown) => void): unknown;
  iterator?: ((namespace?: never) => AsyncIterable<unknown[]>) | undefined;
  store?: unknown;
}

/** The options of `KeyvStore`. */
export interface KeyvStoreConfig extends CodecOptions {
  /** A `Keyv` instance over any adapter. The store never disconnects it. */
  keyv: KeyvClient;
}

const BATCH = 100;
/** Ten years. An entry that lives longer gets no expiry, as some backends overflow on far dates. */
const MAX_TTL = 315e9;

/**
 * Keyv's key for a name: 71 characters of lowercase ASCII. Memcached refuses spaces and long keys,
 * MySQL folds case and Keyv's `sanitize` drops characters, and none of them touches this.
 */
const keyOf = async (name: string) => `cairn1-${await digest(name)}`;

/** The calls under way on each instance, each as the errors that it has heard, and their one listener. */
const watches = new WeakMap<KeyvClient, [calls: Set<unknown[]>, listener: (error: unknown) => void]>();

/**
 * Runs a call and throws what Keyv emits meanwhile, since it answers a failure like a miss or an absent key.
 * An event does not say whose it is, so it fails every call under way. The listener stays no longer
 * than they do, because having one changes how Keyv treats its owner's calls.
 */
async function watched<TValue>(
  keyv: KeyvClient,
  isRead: boolean,
  call: () => Promise<TValue>,
): Promise<TValue> {
  let watch = watches.get(keyv);
  if (!watch) {
    const calls = new Set<unknown[]>();
    watch = [
      calls,
      (error) => {
        for (const heard of calls) heard.push(error);
      },
    ];
    watches.set(keyv, watch);
  }
  const [calls, listener] = watch;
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

/** Whether the adapter, or the map or older adapter that it wraps, can tell its keys. */
function canIterate(keyv: KeyvClient): boolean {
  type Adapter = { store?: Adapter; iterator?: unknown; entries?: unknown } | undefined;
  const backend = (keyv.store as Adapter)?.store ?? (keyv.store as Adapter);
  return !!(keyv.iterator && (backend?.iterator || backend?.entries));
}

/**
 * Keeps entries in whatever a Keyv adapter reaches: memcached, Postgres, DynamoDB, MongoDB and more.
 * It has `clear` and `list` only if the adapter can iterate.
 */
// biome-ignore lint/suspicious/noExplicitAny: a store without type arguments must fit any namespace
export class KeyvStore<TNamespace extends string = string, TValue = any> extends ListableStore<
  TNamespace,
  TValue
> {
  readonly name = "keyv";
  readonly #keyv: KeyvClient;

  constructor(config: KeyvStoreConfig) {
    const keyv = config?.keyv;
    // An adapter has the same methods as Keyv, but takes other arguments. Only Keyv has `stats`.
    assertOption(
      typeof keyv?.setMany === "function" && "stats" in keyv,
      "keyv",
      "a Keyv instance with setMany (Keyv 4 has none), such as new Keyv({ store: adapter })",
    );
    // With this option of Keyv 5, a failed write or removal cannot be told from one that worked.
    assertOption(
      Object(keyv).opts?.emitErrors !== false,
      "emitErrors of keyv",
      "true, or failures pass unseen",
    );
    super(config, 200);
    this.#keyv = keyv;
    if (!canIterate(keyv)) Object.assign(this, { clear: undefined, list: undefined });
  }

  /** The `Keyv` instance. */
  get identity(): object {
    return this.#keyv;
  }

  protected async read(names: string[]): Promise<unknown[]> {
    const items = await this.#inBatches(names, true, (keys) => this.#keyv.getMany(keys));
    return names.map((name, at) => payloadFor(name, items[Math.floor(at / BATCH)]?.[at % BATCH]));
  }

  protected async write(rows: Row[]): Promise<void> {
    for (const batch of chunks(rows, BATCH)) {
      const entries = await Promise.all(
        batch.map(async ({ name, payload, staleUntil }) => {
          const left = Math.max(Math.ceil(staleUntil - Date.now()), 1);
          // 0 is "never". No ttl at all would mean the instance's default.
          return { key: await keyOf(name), value: labelled(name, payload), ttl: left > MAX_TTL ? 0 : left };
        }),
      );
      const stored = await watched(this.#keyv, false, () => this.#keyv.setMany(entries));
      if ([stored].flat().includes(false)) throw failure("store_failed", "The Keyv adapter refused a write");
    }
  }

  protected delete(names: string[]): Promise<unknown> {
    return this.#inBatches(names, false, (keys) => this.#keyv.deleteMany(keys));
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    yield* chunks(await this.#namesFrom(prefix), BATCH);
  }

  protected override async deletePrefix(prefix: string): Promise<void> {
    // An iterator that yields nothing must not pass for an empty namespace, so one name is planted.
    const probe = `${prefix}#${crypto.randomUUID()}`;
    await this.write([{ name: probe, payload: "", freshUntil: 0, staleUntil: Date.now() + 3_600_000 }]);
    const names = await this.#namesFrom(prefix);
    await this.delete([...new Set([...names, probe])]);
    if (!names.includes(probe)) throw failure("unsupported", "The Keyv adapter does not list its keys");
  }

  /** All names before any is deleted: an adapter that pages by offset would skip some otherwise. */
  #namesFrom(prefix: string): Promise<string[]> {
    return watched(this.#keyv, true, async () => {
      const names: string[] = [];
      for await (const [, item] of this.#keyv.iterator?.() ?? []) {
        const name = nameOn(item);
        if (name?.startsWith(prefix)) names.push(name);
      }
      return names;
    });
  }

  async #inBatches<T>(names: string[], isRead: boolean, call: (keys: string[]) => Promise<T>): Promise<T[]> {
    const answers: T[] = [];
    for (const batch of chunks(names, BATCH)) {
      const keys = await Promise.all(batch.map(keyOf));
      answers.push(await watched(this.#keyv, isRead, () => call(keys)));
    }
    return answers;
  }
}
