import { chunks } from "../../src/contract/chunks.ts";
import { recognizeCopies } from "../../src/contract/copies.ts";
import { assertOption } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import type { CodecOptions } from "../base/codec.ts";
import { settle } from "../base/settle.ts";
import type { Row } from "../base/text-store.ts";
import { BindingStore, type Limits } from "./binding-store.ts";

type ObjectHead = { key: string; customMetadata?: Record<string, string> | undefined };

/** The part of `R2Bucket` that the store uses. */
interface R2Binding {
  head(key: string): Promise<ObjectHead | null>;
  get(key: string): Promise<{ text(): Promise<string> } | null>;
  put(key: string, value: string, options: { customMetadata: Record<string, string> }): Promise<unknown>;
  delete(keys: string[]): Promise<unknown>;
  list(options: {
    prefix: string;
    cursor?: string;
    include?: "customMetadata"[];
  }): Promise<{ objects: ObjectHead[]; truncated: boolean; cursor?: string }>;
}

/** The options of `CloudflareR2Store`. */
export interface CloudflareR2StoreConfig extends CodecOptions {
  /** An R2 bucket binding, such as `env.BUCKET`. The store touches only objects under `cairn/`. */
  bucket: R2Binding;
}

const FOLDER = "cairn/";
/** Few, because every entry of a batch can be rewritten while `prune` waits for the slowest check. */
const PRUNE_BATCH = 20;
/** Fewer than R2 lists, so that a listing does not hold a thousand values at once. */
const NAMES_PER_PAGE = 100;
// A key takes 1,024 bytes with the folder, and escaping can triple a name. R2 ends its messages with a code.
const LIMITS: Limits = {
  nameBytes: 339,
  namesPerDelete: 1000,
  tooSoon: /\(10058\)$/,
  // An internal error, a short outage, an upload that was cut off, and the write rate.
  retryable: /\((10001|10043|10054|10058)\)$|Network connection lost/,
};

/** Escaped to ASCII, because R2 takes keys that are equal after Unicode normalization for one object. */
const keyOf = (name: string) => FOLDER + encodeURI(name);

/** The name behind an object's key, if the store could have made that key. */
function namesOf({ key }: ObjectHead): string[] {
  try {
    const name = decodeURI(key.slice(FOLDER.length));
    return keyOf(name) === key ? [name] : [];
  } catch {
    return [];
  }
}

/** An object without a deadline is somebody else's, and never dead. */
const isDead = (object?: ObjectHead | null) =>
  Number(object?.customMetadata?.["cairn-stale-until"]) <= Date.now();

/** Keeps entries in an R2 bucket: worldwide and strongly consistent. Dead entries stay until `prune`. */
// biome-ignore lint/suspicious/noExplicitAny: as in every store, so that it fits any namespace
export class CloudflareR2Store<TNamespace extends string = string, TValue = any> extends BindingStore<
  TNamespace,
  TValue
> {
  readonly name = "cloudflare-r2";
  readonly #bucket: R2Binding;

  constructor(config: CloudflareR2StoreConfig) {
    const bucket = config?.bucket;
    const { head, put, list } = Object(bucket);
    assertOption(head && put && list, "bucket", "an R2 bucket binding, such as env.BUCKET");
    super(config, bucket, LIMITS);
    this.#bucket = bucket;
  }

  /** Deletes dead entries of every namespace, and counts them. What it deleted before a failure stays deleted. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", async () => {
      let count = 0;
      for await (const page of this.#pages("", { include: ["customMetadata"] })) {
        for (const listed of chunks(page.filter(isDead).flatMap(namesOf), PRUNE_BATCH)) {
          count += await this.retryingChange(() => this.#eraseIfStillDead(listed));
        }
      }
      return count;
    });
  }

  /**
   * R2 has no conditional delete. A last look spares what was rewritten since the listing, so a retry has to
   * repeat the look as well. Gives the number of entries deleted.
   */
  async #eraseIfStillDead(names: string[]): Promise<number> {
    const heads = await settle(names.map((name) => this.#bucket.head(keyOf(name))));
    const dead = names.filter((_, at) => isDead(heads[at]));
    if (dead.length) await this.erase(dead);
    return dead.length;
  }

  protected read(names: string[]): Promise<unknown[]> {
    // Each body is read as it arrives, because an open one holds a connection.
    const textOf = async (name: string) => (await this.#bucket.get(keyOf(name)))?.text();
    return settle(names.map((name) => this.retryingRead(() => textOf(name))));
  }

  protected put({ name, payload, staleUntil }: Row): Promise<unknown> {
    return this.#bucket.put(keyOf(name), payload, {
      customMetadata: { "cairn-stale-until": `${staleUntil}` },
    });
  }

  protected erase(names: string[]): Promise<unknown> {
    return this.#bucket.delete(names.map(keyOf));
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    for await (const page of this.#pages(prefix)) yield* chunks(page.flatMap(namesOf), NAMES_PER_PAGE);
  }

  async *#pages(prefix: string, options: { include?: "customMetadata"[] } = {}): AsyncIterable<ObjectHead[]> {
    for (let from = {}; ; ) {
      const page = await this.retryingRead(() =>
        this.#bucket.list({ prefix: keyOf(prefix), ...options, ...from }),
      );
      yield page.objects;
      if (!page.truncated) return;
      from = { cursor: page.cursor };
    }
  }
}

recognizeCopies(CloudflareR2Store, "CloudflareR2Store");
