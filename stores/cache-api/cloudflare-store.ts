import { chunks } from "../../src/contract/chunks.ts";
import { recognizeCopies, sharedByCopies } from "../../src/contract/copies.ts";
import { assertOption, failure } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import { digest } from "../base/bytes.ts";
import type { CodecOptions } from "../base/codec.ts";
import { settle } from "../base/settle.ts";
import { type Row, TextStore } from "../base/text-store.ts";
import { purger } from "./purge.ts";
import { readPayload, type WebCache, writeRow } from "./responses.ts";

/** The options of `CloudflareStore`. */
export interface CloudflareStoreConfig extends CodecOptions {
  /** A hostname in your zone that the Worker answers, such as `"api.example.com"`. Entries get URLs on it. */
  domain: string;
  /** The zone of `domain`. Give it with `cloudflareApiKey`, or leave both unset or empty. */
  zoneId?: string | undefined;
  /** An API token with the Cache Purge permission. With it, `remove` and `clear` reach every data centre. */
  cloudflareApiKey?: string | undefined;
  /** Part of every URL: change it and all entries are left behind. Default: `"v1"`. */
  cacheBuster?: string | undefined;
}

const TAGS_PER_PURGE = 100;
/** The pauses in which `clear` waits for its purge: 1.55 s in all, which is inside the default `storeTimeout`. */
const PURGE_PAUSES_MS = [50, 100, 200, 400, 800];

const trimmed = (setting: unknown) => `${setting ?? ""}`.trim();

/** Not checked at construction, since the same module is often loaded in Node, by a build or a test. */
function defaultCache(): WebCache {
  const cache = (globalThis as { caches?: { default?: WebCache } }).caches?.default;
  if (!cache) throw failure("unsupported", "CloudflareStore needs caches.default, which only Workers have");
  return cache;
}

/**
 * Keeps entries in Cloudflare's Cache API, which the isolates of one data centre share.
 * Without `zoneId` and `cloudflareApiKey`, `remove` reaches that data centre only.
 */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache, so that a store fits any namespace
export class CloudflareStore<TNamespace extends string = string, TValue = any> extends TextStore<
  TNamespace,
  TValue
> {
  readonly name = "cloudflare";
  /** Stands for `caches.default`, which only Workers have. */
  readonly identity: object = sharedByCopies("default-cache.1", () => ({}));
  /** What the URL of every entry starts with. */
  declare readonly keyspace: string;
  /** Purges a namespace everywhere, and waits until this data centre has obeyed. Needs the credentials. */
  declare readonly clear?: (namespace: TNamespace) => Promise<Result<void>>;
  readonly #purge?: (tags: string[]) => Promise<void>;

  constructor(config: CloudflareStoreConfig) {
    config ??= {} as never;
    // Names are hashed whole, so none is too long.
    super(config, Infinity);
    const host = trimmed(config.domain)
      .toLowerCase()
      .replace(/^https?:\/\/|\/+$/g, "");
    const zoneId = trimmed(config.zoneId);
    const token = trimmed(config.cloudflareApiKey);
    assertOption(/^[\p{L}\w.-]+(:\d+)?(\/[\w.-]+)*$/u.test(host), "domain", "set to a hostname");
    this.keyspace = `https://${host}/cairn1/${encodeURIComponent(config.cacheBuster ?? "v1")}/`;
    if (!zoneId && !token) return;

    assertOption(/^[\w-]+$/.test(zoneId), "zoneId", "set to the zone of cloudflareApiKey");
    // `fetch` would quote a malformed token in its error.
    assertOption(/^[!-~]+$/.test(token), "cloudflareApiKey", "set to the token of zoneId");
    this.#purge = purger(zoneId, token);
    // Tells the cache and the wrappers to keep purges for the removals that a caller asks for.
    Object.assign(this, { rationsRemovals: true });
    this.clear = (namespace) => attempt(this.name, "", () => this.#clear(namespace));
  }

  protected read(names: string[]): Promise<unknown[]> {
    return settle(
      names.map(async (name) => readPayload(defaultCache(), this.keyspace + (await this.#tag(name)))),
    );
  }

  protected async write(rows: Row[], namespace: string): Promise<unknown> {
    const namespaceTag = await this.#tag(`#:${namespace}`);
    return settle(
      rows.map(async (row) => {
        const tag = await this.#tag(row.name);
        return writeRow(defaultCache(), this.keyspace + tag, row, { "cache-tag": `${tag},${namespaceTag}` });
      }),
    );
  }

  protected async delete(names: string[]): Promise<unknown> {
    const tags = await Promise.all(names.map((name) => this.#tag(name)));
    // Purges start first, so that the deletes cannot use up the request's subrequests before them.
    return settle([
      ...chunks(tags, TAGS_PER_PURGE).map(async (batch) => this.#purge?.(batch)),
      ...tags.map(async (tag) => defaultCache().delete(this.keyspace + tag)),
    ]);
  }

  /** Purges are few and revocations need them all, so a write never takes one, even of a dead entry. */
  protected override dropDead(names: string[]): Promise<unknown> {
    return settle(names.map(async (name) => defaultCache().delete(this.keyspace + (await this.#tag(name)))));
  }

  /** Ends a URL and is its cache tag. A hash, because tags ignore case and URLs get normalized. */
  #tag(name: string): Promise<string> {
    return digest(this.keyspace + name);
  }

  /** A marker with the namespace's tag shows when the purge has arrived. No entry has its name. */
  async #clear(namespace: string): Promise<void> {
    const name = `#:${namespace}`;
    await this.write([{ name, payload: name, staleUntil: Infinity } as Row], namespace);
    await this.#purge?.([await this.#tag(name)]);
    const hasArrived = async () => !(await this.read([name]))[0];
    for (const pause of PURGE_PAUSES_MS) {
      if (await hasArrived()) return;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
    if (!(await hasArrived())) throw failure("store_timeout", "The purge has not arrived");
  }
}

recognizeCopies(CloudflareStore, "CloudflareStore");
