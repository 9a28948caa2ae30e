import { addMembers, dateOf, listsEtag, rangeOf } from "./fields.ts";
import type { Rules } from "./options.ts";
import type { RequestState } from "./request-state.ts";
import type { StoredResponse } from "./stored.ts";
import { varyOf } from "./vary.ts";

/** The answers whose body is the handler's own, as it comes, and not a stored one. */
export const forwarded = new WeakSet<Response>();

export const hasNoBody = (status: number) => status === 204 || status === 205 || status === 304;

/** A WebSocket's response is not, nor one with a status that only `fetch` can give. */
export const isCopyable = ({ status }: { status: number }) => status >= 200 && status <= 599;

/** Adds this cache to `Cache-Status`, after the caches behind it (RFC 9211). */
export function labelled({ label }: Rules, response: Response, outcome: string): Response {
  if (label) response.headers.append("cache-status", `${label}; ${outcome}`);
  return response;
}

/** Takes out the fields that are meant for this cache. Caches further on learn of `Cache-Vary` from `Vary`. */
function removeCacheOnlyFields(headers: Headers, vary: ReturnType<typeof varyOf>): void {
  headers.delete("cache-tag");
  if (!headers.has("cache-vary")) return;
  headers.delete("cache-vary");
  const names =
    typeof vary === "string"
      ? ["*"]
      : [...(vary?.headers ?? []), ...(vary?.cookies.length ? ["cookie"] : [])];
  addMembers(headers, "vary", names);
}

/** Whether the client has this response already (RFC 9110, section 13.2.2). */
function clientHasResponse(
  { headers: asked }: Request,
  status: number,
  headers: Headers,
  dateField: string,
): boolean {
  if (status < 200 || status > 299) return false;
  const etags = asked.get("if-none-match");
  if (etags !== null) return listsEtag(etags, headers.get("etag"));
  const since = asked.get("if-modified-since");
  return since !== null && dateOf(headers.get("last-modified") ?? headers.get(dateField)) <= dateOf(since);
}

function notModified(headers: Headers): Response {
  for (const part of ["encoding", "language", "length", "range", "type"]) headers.delete(`content-${part}`);
  return new Response(null, { status: 304, headers });
}

/** The handler's response as the client gets it, with `body` in place of its own. */
export function passOn(rules: Rules, response: Response, outcome: string, body = response.body): Response {
  const { headers, status } = response;
  let answer = response;
  const needsCopy =
    rules.label || body !== response.body || headers.has("cache-tag") || headers.has("cache-vary");
  if (needsCopy && isCopyable(response)) {
    answer = new Response(hasNoBody(status) ? null : body, response);
    removeCacheOnlyFields(answer.headers, varyOf(headers));
    labelled(rules, answer, outcome);
  }
  forwarded.add(answer);
  return answer;
}

/** As `passOn`, for a request whose conditions the handler was not shown. */
export function fromHandler(
  { cache, request }: RequestState,
  response: Response,
  outcome: string,
  body = response.body,
): Response {
  const answer = passOn(cache.rules, response, outcome, body);
  if (!clientHasResponse(request, answer.status, answer.headers, "last-modified")) return answer;
  discard(answer);
  return notModified(new Headers(answer.headers));
}

/** Lets go of a body that nobody will read. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

/** The 206 or 416 that a request is due, if any (RFC 9110, section 14). */
function rangeResponseOf(
  { headers: asked }: Request,
  { body }: StoredResponse,
  headers: Headers,
): Response | undefined {
  const condition = asked.get("if-range");
  const modified = headers.get("last-modified");
  const holds =
    condition === null ||
    (condition[0] === '"' && condition === headers.get("etag")) ||
    // A date is a strong validator only if the response was made at least a second later.
    (condition === modified && dateOf(modified) < dateOf(headers.get("date")));
  // Of an encoded response we may hold the decoded bytes, and a range counts the encoded ones.
  const range =
    holds &&
    body.length &&
    !headers.has("content-encoding") &&
    rangeOf(asked.get("range") ?? "", body.length);
  if (!range) return;
  const [start, end] = range;
  if (start >= end)
    return new Response(null, { status: 416, headers: { "content-range": `bytes */${body.length}` } });
  headers.set("content-range", `bytes ${start}-${end - 1}/${body.length}`);
  headers.set("content-length", `${end - start}`);
  return new Response(body.subarray(start, end), { status: 206, headers });
}

/**
 * A new `Response` from a stored one: whole, a range of it, or a 304. Its age at `now` goes in `Age`,
 * unless the handler has just given or confirmed it.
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
  const response = new Response(isGet && !hasNoBody(status) ? stored.body : null, {
    status,
    statusText,
    headers: stored.headers,
    encodeBody: stored.isEncoded ? "manual" : "automatic",
  } as ResponseInit);
  const { headers } = response;
  if (now !== undefined) headers.set("age", `${Math.max(Math.floor((now - stored.bornAt) / 1000), 0)}`);
  if (etag) headers.set("etag", etag);
  if (vary || stored.tags.length) removeCacheOnlyFields(headers, vary);
  const answer = clientHasResponse(request, status, headers, "date")
    ? notModified(headers)
    : (status === 200 &&
        isGet &&
        request.headers.has("range") &&
        rangeResponseOf(request, stored, headers)) ||
      response;
  return labelled(cache.rules, answer, outcome);
}

/** The `ttl` of `Cache-Status`: negative once the response is stale. */
export const ttlOf = ({ freshUntil }: StoredResponse, now: number) =>
  `ttl=${Math.floor((freshUntil - now || -1) / 1000)}`;
