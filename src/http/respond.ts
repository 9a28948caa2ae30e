import { addMembers, dateOf, listsEtag, rangeOf } from "./fields.ts";
import type { Rules } from "./options.ts";
import type { RequestState } from "./request-state.ts";
import type { StoredResponse } from "./stored.ts";
import { varyOf } from "./vary.ts";

// The `Response` that a client gets. `outcome` is always what `Cache-Status` is to say of it.

/** The answers whose body is the handler's own, as it comes, and not a stored one. */
export const forwarded = new WeakSet<Response>();

export const hasNoBody = (status: number) => status === 204 || status === 205 || status === 304;

/** Whether `new Response` accepts this status. It refuses a WebSocket's 101, and some that only `fetch` can give. */
export const isCopyable = ({ status }: { status: number }) => status >= 200 && status <= 599;

/** The handler's response as the client gets it, with `body` in place of its own. */
export function passOn(rules: Rules, response: Response, outcome: string, body = response.body): Response {
  const { headers, status } = response;
  let answer = response;
  const needsCopy =
    rules.cacheStatusName || body !== response.body || headers.has("cache-tag") || headers.has("cache-vary");
  if (needsCopy && isCopyable(response)) {
    answer = new Response(hasNoBody(status) ? null : body, response);
    removeCacheOnlyFields(answer.headers, varyOf(headers));
    withCacheStatus(rules, answer, outcome);
  }
  forwarded.add(answer);
  return answer;
}

/** As `passOn`, where the handler was not shown the client's conditions. If the client is due a 304, it gets it here. */
export function fromHandler(
  { cache, request }: RequestState,
  response: Response,
  outcome: string,
  body = response.body,
): Response {
  const answer = passOn(cache.rules, response, outcome, body);
  if (!clientHasResponse(request, answer, "last-modified")) return answer;
  discard(answer);
  return notModified(new Headers(answer.headers));
}

/**
 * A new `Response` from a stored one: whole, a range of it, or a 304.
 *
 * @param now The time for its `Age`. Left out if the handler has just given or confirmed the response.
 */
export function fromStore(
  { cache, request, outerMiddleware }: RequestState,
  stored: StoredResponse,
  outcome: string,
  now?: number,
): Response {
  const { status, statusText, etag, vary } = stored;
  for (const name of stored.routeEdits?.removed ?? []) outerMiddleware?.removed.add(name);
  const isGet = request.method === "GET";
  const whole = new Response(isGet && !hasNoBody(status) ? stored.body : null, {
    status,
    statusText,
    headers: stored.headers,
    encodeBody: stored.isEncoded ? "manual" : "automatic",
  } as ResponseInit);
  const { headers } = whole;
  if (now !== undefined) headers.set("age", `${Math.max(Math.floor((now - stored.bornAt) / 1000), 0)}`);
  if (etag) headers.set("etag", etag);
  if (vary || stored.tags.length) removeCacheOnlyFields(headers, vary);

  let answer = whole;
  if (clientHasResponse(request, whole, "date")) answer = notModified(headers);
  else if (isGet && status === 200) answer = rangeResponseOf(request, stored.body, headers) ?? whole;
  return withCacheStatus(cache.rules, answer, outcome);
}

/** Adds this cache to `Cache-Status`, after the caches behind it (RFC 9211). */
export function withCacheStatus({ cacheStatusName }: Rules, response: Response, outcome: string): Response {
  if (cacheStatusName) response.headers.append("cache-status", `${cacheStatusName}; ${outcome}`);
  return response;
}

/** The `ttl` of `Cache-Status`. It is negative from the first moment at which the response is stale. */
export function ttlOf({ freshUntil }: StoredResponse, now: number): string {
  return `ttl=${freshUntil === now ? -1 : Math.floor((freshUntil - now) / 1000)}`;
}

/** Lets go of a body that nobody will read. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

/** Takes out the fields that are meant for this cache. Caches further on learn of `Cache-Vary` from `Vary`. */
function removeCacheOnlyFields(headers: Headers, vary: ReturnType<typeof varyOf>): void {
  headers.delete("cache-tag");
  if (!headers.has("cache-vary")) return;
  headers.delete("cache-vary");
  if (typeof vary === "string") addMembers(headers, "vary", ["*"]);
  else if (vary)
    addMembers(headers, "vary", vary.cookies.length ? [...vary.headers, "cookie"] : vary.headers);
}

/**
 * Whether the client has this response already (RFC 9110, section 13.2.2).
 *
 * @param dateField The header that `If-Modified-Since` is compared with if there is no `Last-Modified`.
 */
function clientHasResponse(request: Request, { status, headers }: Response, dateField: string): boolean {
  if (status < 200 || status > 299) return false;
  const etags = request.headers.get("if-none-match");
  if (etags !== null) return listsEtag(etags, headers.get("etag"));
  const since = request.headers.get("if-modified-since");
  return since !== null && dateOf(headers.get("last-modified") ?? headers.get(dateField)) <= dateOf(since);
}

function notModified(headers: Headers): Response {
  for (const part of ["encoding", "language", "length", "range", "type"]) headers.delete(`content-${part}`);
  return new Response(null, { status: 304, headers });
}

/** The 206 or 416 that a request is due, if any (RFC 9110, section 14). */
function rangeResponseOf(
  request: Request,
  body: StoredResponse["body"],
  headers: Headers,
): Response | undefined {
  const asked = request.headers.get("range");
  // A range counts the encoded bytes, and of an encoded response the cache may hold the decoded ones.
  if (asked === null || !body.length || headers.has("content-encoding")) return undefined;
  const range = matchesIfRange(request, headers) && rangeOf(asked, body.length);
  if (!range) return undefined;

  const { start, end } = range;
  if (start >= end)
    return new Response(null, { status: 416, headers: { "content-range": `bytes */${body.length}` } });
  headers.set("content-range", `bytes ${start}-${end - 1}/${body.length}`);
  headers.set("content-length", `${end - start}`);
  return new Response(body.subarray(start, end), { status: 206, headers });
}

/** `If-Range` needs a strong validator. A date is one only if the response was made at least a second later. */
function matchesIfRange(request: Request, headers: Headers): boolean {
  const condition = request.headers.get("if-range");
  if (condition === null) return true;
  if (condition.startsWith('"')) return condition === headers.get("etag");
  return condition === headers.get("last-modified") && dateOf(condition) < dateOf(headers.get("date"));
}
