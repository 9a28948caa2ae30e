import { recognizeCopies } from "../../src/contract/copies.ts";
import { assertOption, failure } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import { digest, exceeds } from "../base/bytes.ts";
import type { CodecOptions } from "../base/codec.ts";
import { each } from "../base/each.ts";
import { labelled, payloadFor } from "../base/label.ts";
import { prefixOf } from "../base/names.ts";
import { type Row, TextStore } from "../base/text-store.ts";
import { isStuckInProcess, type RuntimeCache } from "./vercel-client.ts";

/** The options of `VercelStore`. */
export interface VercelStoreConfig extends CodecOptions {
  /**
   * The result of `getCache()` from `@vercel/functions`. Call that once, at module level: requests
   * share loads only through the same object.
   */
  cache: RuntimeCache;
}

const MAX_ITEM_BYTES = 2_000_000;
const YEAR_IN_SECONDS = 31_536_000;
const CALLS_AT_ONCE = 50;

/** A key or tag in plain ASCII, because the client puts both into URLs without escaping them. */
const hashed = async (text: string) => `cairn1-${await digest(text)}`;
const tagOf = async (namespace: string) => hashed(await prefixOf(namespace));

/** Keeps entries in the Vercel Runtime Cache, which the functions of one region share. */
// biome-ignore lint/suspicious/noExplicitAny: a store without type arguments must fit any namespace
export class VercelStore<TNamespace extends string = string, TValue = any> extends TextStore<
  TNamespace,
  TValue
> {
  readonly name = "vercel";
  readonly #cache: RuntimeCache;

  constructor(config: VercelStoreConfig) {
    assertOption(config?.cache?.expireTag, "cache", "the result of getCache() from @vercel/functions");
    assertOption(
      !isStuckInProcess(config.cache),
      "cache",
      "from @vercel/functions 2.2.1 or later. In older versions, getCache() outside a request gives a map in this process",
    );
    super(config, 200);
    this.#cache = config.cache;
  }

  /**
   * The object from `getCache()`. Two of them may differ in a `namespace` option that cannot be
   * seen from here, so one identity for all would hand one tenant's load to another.
   */
  get identity(): object {
    return this.#cache;
  }

  protected read(names: string[]): Promise<unknown[]> {
    // The client hashes keys again, in old versions to 32 bits, so the item may be another key's.
    return each(names, CALLS_AT_ONCE, async (name) =>
      payloadFor(name, await this.#cache.get(await hashed(name))),
    );
  }

  protected async write(rows: Row[], namespace: string): Promise<unknown> {
    const tags = [await tagOf(namespace)];
    return each(rows, CALLS_AT_ONCE, async ({ name, payload, staleUntil }) => {
      const item = labelled(name, payload);
      // The client may drop an item that is too large without a word, and keep the old one.
      if (exceeds(JSON.stringify(item), MAX_ITEM_BYTES)) {
        await this.delete([name]);
        throw failure("limit", "An item in the Vercel Runtime Cache may take 2 MB at most");
      }
      const ttl = Math.min(Math.max(Math.ceil((staleUntil - Date.now()) / 1000), 1), YEAR_IN_SECONDS);
      return this.#cache.set(await hashed(name), item, { name: "", tags, ttl });
    });
  }

  protected delete(names: string[]): Promise<unknown> {
    return each(names, CALLS_AT_ONCE, async (name) => this.#cache.delete(await hashed(name)));
  }

  /** Expires the namespace's tag, in every region. It resolves once this region shows the effect. */
  clear(namespace: TNamespace): Promise<Result<void>> {
    return attempt(this.name, "", async () => {
      const cache = this.#cache;
      const tag = await tagOf(namespace);
      // A refused expireTag resolves like any other. Only an item that vanishes shows that it worked.
      const probe = `cairn1-${crypto.randomUUID()}`;
      await cache.set(probe, probe, { name: "", tags: [tag], ttl: 60 });
      const wasThere = (await cache.get(probe)) === probe;
      await cache.expireTag(tag);
      for (let wait = 50; !wasThere || (await cache.get(probe)) === probe; wait *= 2) {
        if (!wasThere || wait > 400) {
          throw failure("store_failed", "Vercel did not confirm the clear; expireTag may be rate limited");
        }
        await new Promise((wake) => setTimeout(wake, wait));
      }
    });
  }
}

recognizeCopies(VercelStore, "VercelStore");
