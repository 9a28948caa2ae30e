/** What a data centre's cache has to offer. */
interface DataCentreCache {
  match(url: string): Promise<Response | undefined>;
  put(url: string, response: Response): Promise<unknown>;
  delete(url: string): Promise<unknown>;
}

const ENDPOINT = /^https:\/\/api\.cloudflare\.com\/client\/v4\/zones\/([^/]+)\/purge_cache$/;
const KINDS = ["files", "tags", "hosts", "prefixes", "purge_everything"];
const isTag = (tag: unknown) => typeof tag === "string" && /^[!-+\--~]{1,1024}$/.test(tag);

const refusal = (status: number, message: string, headers: Record<string, string> = {}) =>
  Response.json({ success: false, errors: [{ code: status, message }], result: null }, { status, headers });

/**
 * A stand-in for Cloudflare's purge API, after its documentation, in front of real caches. It purges
 * by tag only. Put its `fetch` in place of the global one: it passes nothing on to a network.
 */
export class PurgeApi {
  readonly zoneId = "0123456789abcdef0123456789abcdef";
  readonly token = "stand-in_Token-0123456789";
  /** The tags of each accepted call. */
  readonly accepted: string[][] = [];
  /** Every response given, to check that its body was read. */
  readonly responses: Response[] = [];
  /** What is left of the rate limit's bucket, which starts at 25 on the Free plan. No time passes to refill it. */
  callsLeft = 25;
  /** While set, accepted purges wait for `deliver`. */
  isLagging = false;
  /** Answers in place of the API, as a proxy or an outage would. */
  override: (() => Response) | undefined;
  readonly #tagged = new Set<{ cache: DataCentreCache; url: string; tags: string[] }>();
  readonly #pending: (() => Promise<unknown>)[] = [];

  /** Makes a cache one of the zone's data centres. Purges reach what is put through the result. */
  dataCentre(cache: DataCentreCache): DataCentreCache {
    return {
      match: (url) => cache.match(url),
      delete: (url) => cache.delete(url),
      put: async (url, response) => {
        const tags = response.headers.get("cache-tag")?.toLowerCase().split(",") ?? [];
        await cache.put(url, response);
        this.#tagged.add({ cache, url, tags });
      },
    };
  }

  readonly fetch = async (input: RequestInfo | URL, init?: RequestInit): Promise<Response> => {
    const response = this.override?.() ?? (await this.#answer(new Request(input, init)));
    this.responses.push(response);
    return response;
  };

  /** Carries out the purges that were accepted so far. */
  async deliver(): Promise<void> {
    await Promise.all(this.#pending.splice(0).map((drop) => drop()));
  }

  async #answer(request: Request): Promise<Response> {
    const zoneId = ENDPOINT.exec(request.url)?.[1];
    if (!zoneId) throw new Error(`Unexpected request to ${request.url}`);
    if (request.method !== "POST") return refusal(405, "Only POST");
    if (zoneId !== this.zoneId || request.headers.get("authorization") !== `Bearer ${this.token}`) {
      return refusal(403, "Not allowed to purge this zone");
    }
    if (this.callsLeft-- <= 0) return refusal(429, "Too many purges", { "retry-after": "12" });
    const body = (await request.json()) as Record<string, unknown>;
    if (
      request.headers.get("content-type") !== "application/json" ||
      KINDS.filter((kind) => kind in body).length !== 1
    ) {
      return refusal(400, "Send JSON with exactly one kind of purge");
    }
    const { tags } = body;
    if (!Array.isArray(tags) || !tags.length || tags.length > 100 || !tags.every(isTag)) {
      return refusal(400, "Send 1 to 100 valid tags");
    }
    this.accepted.push(tags);
    const purged = new Set(tags.map((tag) => tag.toLowerCase()));
    for (const entry of this.#tagged) {
      if (!entry.tags.some((tag) => purged.has(tag))) continue;
      this.#tagged.delete(entry);
      this.#pending.push(() => entry.cache.delete(entry.url));
    }
    if (!this.isLagging) await this.deliver();
    return Response.json({ success: true, errors: [], result: { id: this.zoneId } });
  }
}
