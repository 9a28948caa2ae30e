import { recognizeCopies } from "../src/contract/copies.ts";
import { assertOption, type CacheError, failure } from "../src/contract/error.ts";
import { attempt, type Result } from "../src/contract/result.ts";
import type { CodecOptions } from "./base/codec.ts";
import { ListableStore } from "./base/listable-store.ts";
import { isAlive } from "./base/payload.ts";
import type { Row } from "./base/text-store.ts";

/** What the store needs of a `Storage`. */
interface WebStorage {
  readonly length: number;
  key(index: number): string | null;
  getItem(key: string): string | null;
  setItem(key: string, value: string): void;
  removeItem(key: string): void;
}

/** The options of `WebStorageStore`. */
export interface WebStorageStoreConfig extends CodecOptions {
  /** `localStorage` or `sessionStorage`. The store touches only items whose key starts with `cairn1:`. */
  storage: WebStorage;
}

const OURS = "cairn1:";

/** Keeps entries in `localStorage` or `sessionStorage`, beside the application's own items. */
// biome-ignore lint/suspicious/noExplicitAny: a store without type arguments must fit any namespace
export class WebStorageStore<TNamespace extends string = string, TValue = any> extends ListableStore<
  TNamespace,
  TValue
> {
  readonly name = "web-storage";
  readonly #storage: WebStorage;

  constructor(config: WebStorageStoreConfig) {
    assertOption(config?.storage?.key, "storage", "localStorage or sessionStorage");
    super(config, 1024);
    this.#storage = config.storage;
  }

  /** The `Storage` object. */
  get identity(): object {
    return this.#storage;
  }

  protected async read(names: string[]): Promise<unknown[]> {
    return names.map((name) => this.#storage.getItem(OURS + name));
  }

  protected async write(rows: Row[]): Promise<void> {
    let refusal: CacheError | undefined;
    let isPruned = false;
    for (const row of rows) {
      let thrown = this.#tryToSet(row);
      // A Storage expires nothing, so dead entries may be what fills it.
      if (thrown && !isPruned) {
        isPruned = true;
        if (this.#prune()) thrown = this.#tryToSet(row);
      }
      if (thrown) refusal ??= failure("limit", "The quota of the Storage is used up", "", this.name, thrown);
    }
    if (refusal) throw refusal;
  }

  protected async delete(names: string[]): Promise<void> {
    for (const name of names) this.#storage.removeItem(OURS + name);
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    yield this.#names().filter((name) => name.startsWith(prefix));
  }

  /** Deletes dead and unreadable entries, and counts them. A write that meets a full quota does so too. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", () => this.#prune());
  }

  /** Gives the error of a full quota, and throws any other. */
  #tryToSet({ name, payload }: Row): unknown {
    try {
      return void this.#storage.setItem(OURS + name, payload);
    } catch (thrown) {
      // The Storage has kept the value that this one was to replace.
      this.#storage.removeItem(OURS + name);
      if ((thrown as Error | undefined)?.name === "QuotaExceededError") return thrown;
      throw thrown;
    }
  }

  #prune(): number {
    const dead = this.#names().filter((name) => !isAlive(this.#storage.getItem(OURS + name)));
    for (const name of dead) this.#storage.removeItem(OURS + name);
    return dead.length;
  }

  /** All at once, because a removal changes the order of the keys. */
  #names(): string[] {
    return Array.from({ length: this.#storage.length }, (_, at) => this.#storage.key(at)).flatMap((key) =>
      key?.startsWith(OURS) ? key.slice(OURS.length) : [],
    );
  }
}

recognizeCopies(WebStorageStore, "WebStorageStore");
