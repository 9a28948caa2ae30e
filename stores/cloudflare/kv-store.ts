import { chunks } from "../../src/contract/chunks.ts";
import { recognizeCopies } from "../../src/contract/copies.ts";
import { assertOption, failure } from "../../src/contract/error.ts";
import { exceeds } from "../base/bytes.ts";
import type { CodecOptions } from "../base/codec.ts";
import { settle } from "../base/settle.ts";
import type { Row } from "../base/text-store.ts";
import { BindingStore, type Limits } from "./binding-store.ts";

/** The part of `KVNamespace` that the store uses. */
interface KVBinding {
  get(key: string, type: "text"): Promise<string | null>;
  get(keys: string[], type: "text"): Promise<Map<string, string | null>>;
  put(key: string, value: string, options: { expirationTtl?: number }): Promise<unknown>;
  delete(key: string): Promise<unknown>;
  list(options: {
    prefix: string;
    cursor?: string;
  }): Promise<{ keys: { name: string }[]; list_complete: boolean; cursor?: string }>;
}

/** The options of `CloudflareKVStore`. */
export interface CloudflareKVStoreConfig extends CodecOptions {
  /** A KV namespace binding, such as `env.CACHE`. The store touches only keys that start with `cairn:`. */
  kv: KVBinding;
}

/** Keeps `clear` of the namespace `user` away from the application's own `user:1`. */
const KEY_PREFIX = "cairn:";
const KEYS_PER_READ = 100;
const MAX_VALUE_BYTES = 26_214_400;
const MIN_TTL_SECONDS = 60;
const MAX_TTL_SECONDS = 2_147_483_647;
// KV gives its status in the message only. A key takes 512 bytes, with the prefix.
const LIMITS: Limits = {
  nameBytes: 506,
  namesPerDelete: 1,
  tooSoon: /failed: 429\b/,
  retryable: /failed: (429|5\d\d)\b|Network connection lost/,
};

/** Keeps entries in Workers KV: worldwide, but a change can take a minute or more to be seen elsewhere. */
// biome-ignore lint/suspicious/noExplicitAny: as in every store, so that it fits any namespace
export class CloudflareKVStore<TNamespace extends string = string, TValue = any> extends BindingStore<
  TNamespace,
  TValue
> {
  readonly name = "cloudflare-kv";
  readonly #kv: KVBinding;

  constructor(config: CloudflareKVStoreConfig) {
    const kv = config?.kv;
    const { get, put, list, head } = Object(kv);
    // An R2 bucket has these methods too, and `head`.
    assertOption(get && put && list && !head, "kv", "a KV namespace binding, such as env.CACHE");
    super(config, kv, LIMITS);
    this.#kv = kv;
  }

  protected read(names: string[]): Promise<unknown[]> {
    return this.#readInBatches(
      names.map((name) => KEY_PREFIX + name),
      KEYS_PER_READ,
    );
  }

  protected async put({ name, payload, staleUntil }: Row): Promise<unknown> {
    if (exceeds(payload, MAX_VALUE_BYTES)) throw failure("limit", "An entry in KV may take 25 MiB at most");
    // KV may keep a dead entry for up to a minute. Reads go by the deadline in the payload.
    const expirationTtl = Math.max(Math.ceil((staleUntil - Date.now()) / 1000), MIN_TTL_SECONDS);
    return this.#kv.put(KEY_PREFIX + name, payload, expirationTtl > MAX_TTL_SECONDS ? {} : { expirationTtl });
  }

  protected erase([name]: string[]): Promise<unknown> {
    return this.#kv.delete(KEY_PREFIX + name);
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    for (let from = {}; ; ) {
      const page = await this.retryingRead(() => this.#kv.list({ prefix: KEY_PREFIX + prefix, ...from }));
      yield* chunks(
        page.keys.map(({ name }) => name.slice(KEY_PREFIX.length)),
        KEYS_PER_READ,
      );
      // A page in the middle may be empty.
      if (page.list_complete) return;
      from = { cursor: page.cursor };
    }
  }

  async #readInBatches(keys: string[], size: number): Promise<unknown[]> {
    return (await settle(chunks(keys, size).map((batch) => this.#readBatch(batch)))).flat();
  }

  async #readBatch(keys: string[]): Promise<unknown[]> {
    if (keys.length === 1) return [await this.retryingRead(() => this.#kv.get(keys[0] as string, "text"))];
    try {
      const found = await this.retryingRead(() => this.#kv.get(keys, "text"));
      return keys.map((key) => found.get(key));
    } catch (thrown) {
      // The answer to a bulk read may take 25 MB.
      if (!/failed: 413\b/.test(`${thrown}`)) throw thrown;
      return this.#readInBatches(keys, Math.ceil(keys.length / 2));
    }
  }
}

recognizeCopies(CloudflareKVStore, "CloudflareKVStore");
