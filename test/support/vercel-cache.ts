// A stand-in for the Vercel Runtime Cache, after https://vercel.com/docs/caching/runtime-cache. The real client
// finds it in the request context, as it finds the hosted one.

const MAX_ITEM_BYTES = 2_000_000;
const MAX_TAGS = 128;
const MAX_TAG_BYTES = 256;
/** What the Hobby plan allows in a second. */
const EXPIRE_TAG_CALLS = 50;

export const REQUEST_CONTEXT = Symbol.for("@vercel/request-context");

type SetOptions = { ttl?: number; tags?: string[] };

export class HostedVercelCache {
  readonly items = new Map<string, { json: string; tags: string[]; expires: number }>();
  /** What is left of this second's `expireTag` calls. */
  #expiriesLeft = EXPIRE_TAG_CALLS;

  /** Lets a second pass for the rate limit. */
  refill(): void {
    this.#expiriesLeft = EXPIRE_TAG_CALLS;
  }

  async get(key: string): Promise<unknown> {
    const item = this.items.get(key);
    return item && Date.now() < item.expires ? JSON.parse(item.json) : null;
  }

  async set(key: string, value: unknown, { ttl = Infinity, tags = [] }: SetOptions = {}): Promise<void> {
    const json = JSON.stringify(value);
    const isTag = (tag: string) => Buffer.byteLength(tag) <= MAX_TAG_BYTES && !tag.includes(",");
    // The worst that a refusal can be: silent, with the old item left in place.
    if (Buffer.byteLength(json) > MAX_ITEM_BYTES || tags.length > MAX_TAGS || !tags.every(isTag)) return;
    this.items.set(key, { json, tags, expires: Date.now() + ttl * 1000 });
  }

  async delete(key: string): Promise<void> {
    this.items.delete(key);
  }

  /** A refused call resolves like any other. */
  async expireTag(expired: string | string[]): Promise<void> {
    if (this.#expiriesLeft-- <= 0) return;
    for (const [key, { tags }] of this.items) {
      if ([expired].flat().some((tag) => tags.includes(tag))) this.items.delete(key);
    }
  }
}
