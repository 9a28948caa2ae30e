import type { Row } from "../base/text-store.ts";

/** The part of a standard `Cache` that the stores use. */
export interface WebCache {
  match(url: string): Promise<{ text(): Promise<string> } | undefined>;
  /** Gets a global `Response`. Each runtime's types declare their own, so none is named here. */
  put(url: string, response: never): Promise<unknown>;
  delete(url: string): Promise<unknown>;
  keys?(): Promise<readonly { url: string }[]>;
}

/** The text under a URL. It is read at once, because in Workers an open body holds a connection. */
export const readPayload = async (cache: WebCache, url: string) => (await cache.match(url))?.text();

/**
 * Stores a row until it is dead, as the Cache API has no stale window of its own. `max-age` has to fit
 * in 31 bits, and at 0 the row would not replace the older one.
 */
export const writeRow = (cache: WebCache, url: string, row: Row, headers?: Record<string, string>) =>
  cache.put(
    url,
    new Response(row.payload, {
      headers: {
        ...headers,
        "cache-control": `max-age=${Math.min(Math.max(Math.ceil((row.staleUntil - Date.now()) / 1000), 1), 1e9)}`,
      },
    }) as never,
  );
