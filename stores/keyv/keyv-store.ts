import { chunks } from "../../src/contract/chunks.ts";
import { recognizeCopies } from "../../src/contract/copies.ts";
import { failure } from "../../src/contract/error.ts";
import { batchesByBytes, byteLength } from "../base/batches.ts";
import { digest } from "../base/bytes.ts";
import type { CodecOptions } from "../base/codec.ts";
import { labelled, nameOn, payloadFor } from "../base/label.ts";
import { ListableStore } from "../base/listable-store.ts";
import type { Row } from "../base/text-store.ts";
import {
  assertKeyv,
  canIterate,
  deleteMany,
  getMany,
  isMemcached,
  type KeyvClient,
  setMany,
  watched,
} from "./keyv-client.ts";

/** The options of `KeyvStore`. */
export interface KeyvStoreConfig extends CodecOptions {
  /** A `Keyv` instance, of version 4 or later, over any adapter. The store never disconnects it. */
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

/** The most that Keyv is given in one call. Backends cap a request: etcd at 1.5 MB, MySQL 5.7 at 4 MB. */
const BATCH_BYTES = 1_000_000;
/** memcached reads a longer life as a date, which lies in 1970. */
const MEMCACHED_MAX_TTL = 30 * 86_400_000;

/** The `ttl` for an entry. 0 is "never": no `ttl` at all would mean the instance's default. */
function ttlOf(staleUntil: number, onMemcached: boolean): number {
  const left = Math.max(Math.ceil(staleUntil - Date.now()), 1);
  if (!onMemcached) return left > MAX_TTL ? 0 : left;
  // The adapter rounds down to seconds, and memcached's clock may be about to tick.
  const padded = left + 2000;
  return padded > MEMCACHED_MAX_TTL ? 0 : padded;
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
    assertKeyv(keyv);
    super(config, 200);
    this.#keyv = keyv;
    if (!canIterate(keyv)) Object.assign(this, { clear: undefined, list: undefined });
  }

  /** The `Keyv` instance. */
  get identity(): object {
    return this.#keyv;
  }

  protected async read(names: string[]): Promise<unknown[]> {
    const items = await this.#inBatches(names, true, (keys) => getMany(this.#keyv, keys));
    return names.map((name, at) => payloadFor(name, items[Math.floor(at / BATCH)]?.[at % BATCH]));
  }

  protected async write(rows: Row[]): Promise<void> {
    const onMemcached = isMemcached(this.#keyv);
    const batches = batchesByBytes(rows, BATCH_BYTES, ({ payload }) => byteLength(payload));
    for (const batch of batches.flatMap((some) => chunks(some, BATCH))) {
      const items = await Promise.all(
        batch.map(async ({ name, payload, staleUntil }) => ({
          key: await keyOf(name),
          value: labelled(name, payload),
          ttl: ttlOf(staleUntil, onMemcached),
        })),
      );
      const stored = await watched(this.#keyv, false, () => setMany(this.#keyv, items));
      if ([stored].flat().includes(false)) throw failure("store_failed", "The Keyv adapter refused a write");
    }
  }

  protected delete(names: string[]): Promise<unknown> {
    return this.#inBatches(names, false, (keys) => deleteMany(this.#keyv, keys));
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

recognizeCopies(KeyvStore, "KeyvStore");
