import { chunks } from "../../src/contract/chunks.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import type { CodecOptions } from "../base/codec.ts";
import { ListableStore } from "../base/listable-store.ts";
import { isAlive } from "../base/payload.ts";
import { settle } from "../base/settle.ts";
import type { Row } from "../base/text-store.ts";
import { readPayload, type WebCache, writeRow } from "./responses.ts";

/** No real resource has a URL on this host, so the cache may hold other responses too. */
const BASE_URL = "https://cairn-cache.invalid/1/";
/** Escaping can triple a name, which still leaves the URL under 8 KB. */
const MAX_NAME_BYTES = 2048;

const urlOf = (name: string) => BASE_URL + encodeURIComponent(name);

/** All that can be done with a standard `Cache`. `CacheApiStore` offers the part that the runtime supports. */
export class CacheEntries<TNamespace extends string, TValue> extends ListableStore<TNamespace, TValue> {
  readonly name = "cache-api";
  readonly #cache: WebCache | PromiseLike<WebCache>;

  constructor(cache: WebCache | PromiseLike<WebCache>, options: CodecOptions) {
    super(options, MAX_NAME_BYTES);
    this.#cache = cache;
  }

  protected async read(names: string[]): Promise<unknown[]> {
    const cache = await this.#cache;
    return settle(names.map((name) => readPayload(cache, urlOf(name))));
  }

  protected async write(rows: Row[]): Promise<unknown> {
    const cache = await this.#cache;
    return settle(rows.map((row) => writeRow(cache, urlOf(row.name), row)));
  }

  protected async delete(names: string[]): Promise<unknown> {
    const cache = await this.#cache;
    return settle(names.map((name) => cache.delete(urlOf(name))));
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    const urls = await this.#urls(prefix);
    // In pages, so that a listing does not hold every value at once.
    yield* chunks(
      urls.map((url) => decodeURIComponent(url.slice(BASE_URL.length))),
      100,
    );
  }

  prune(): Promise<Result<number>> {
    return attempt(this.name, "", async () => {
      const cache = await this.#cache;
      let count = 0;
      for (const url of await this.#urls("")) {
        if (!isAlive(await readPayload(cache, url)) && (await cache.delete(url))) count++;
      }
      return count;
    });
  }

  async #urls(prefix: string): Promise<string[]> {
    const requests = await ((await this.#cache) as Required<WebCache>).keys();
    const start = urlOf(prefix);
    return requests.map(({ url }) => url).filter((url) => url.startsWith(start));
  }
}
