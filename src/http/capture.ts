import { toHex } from "../../stores/base/bytes.ts";
import { failure } from "../contract/error.ts";
import { membersOf } from "./fields.ts";
import { routeEditsOf } from "./outer-headers.ts";
import { type Freshness, freshnessOf } from "./policy.ts";
import type { RequestState } from "./request-state.ts";
import { hasNoBody } from "./respond.ts";
import { mayStoreErrorPage } from "./route-failure.ts";
import { lastingFieldsOf, type StoredResponse, VERSION } from "./stored.ts";
import { type Vary, varyOf } from "./vary.ts";

// How the handler's response becomes a stored one. Its head decides whether it may, and its body must then match the head.

/** The engine takes 128 tags, and the path needs one of them. */
const MAX_TAGS = 127;
/** How many bytes of a SHA-256 digest make an `ETag`. */
const ETAG_BYTES = 16;
/** How much of a body is looked at to tell text from compressed bytes. */
const SNIFFED_BYTES = 4096;

/** The part of a stored response that follows from its head. */
export type StorageSettings = Freshness & Pick<StoredResponse, "v" | "status" | "vary" | "tags">;

/** The conditions under which a response with this head is stored, or `undefined` if it is this request's alone. */
export function storageSettingsOf(
  state: RequestState,
  status: number,
  headers: Headers,
  askedAt: number,
): StorageSettings | undefined {
  const { cache, path } = state;
  const vary = varyOf(headers);
  if (vary === "invalid") {
    const message = "A response was not stored: Cache-Vary must be a list of header=…, cookie=… and query=…";
    cache.report(failure("invalid_value", message, path));
    return undefined;
  }
  const tags = [...new Set(membersOf(headers.get("cache-tag")))];
  if (tags.length > MAX_TAGS) {
    const message = `A response was not stored: Cache-Tag may have ${MAX_TAGS} tags at most`;
    cache.report(failure("limit", message, path));
    return undefined;
  }
  if (vary === "*" || mayRedirectToItself(state, status, headers, vary)) return undefined;
  const headersAtFailure = state.outerMiddleware?.headersAtFailure;
  if (headersAtFailure && !mayStoreErrorPage(status, headers, headersAtFailure)) return undefined;

  const freshness = freshnessOf(cache.rules, status, headers, vary, askedAt);
  if (!freshness || freshness.audience < state.credentials) return undefined;
  return { v: VERSION, status, vary, tags, ...freshness };
}

/**
 * Whether a redirect could be served for its own target. That happens when the key leaves out part of the URL,
 * and the redirect only changes that part, as one from `/a?utm_source=x` to `/a` does.
 */
function mayRedirectToItself(
  state: RequestState,
  status: number,
  headers: Headers,
  vary: Vary | null,
): boolean {
  const location = headers.get("location");
  const isKeyNarrowed = state.hasOwnKey || !!vary?.query;
  if (status < 300 || status > 399 || location === null || !isKeyNarrowed) return false;
  const { url } = state.request;
  try {
    return new URL(location, url).pathname === new URL(url).pathname;
  } catch {
    return false;
  }
}

/** The stored form of a response, or `undefined` if its body is not what its head announced. */
export async function toStoredResponse(
  state: RequestState,
  settings: StorageSettings,
  statusText: string,
  headers: Headers,
  body: StoredResponse["body"],
): Promise<StoredResponse | undefined> {
  const isEncoded = isInItsEncoding(headers, body);
  if (isEncoded === undefined) return undefined;
  const hasBody = !hasNoBody(settings.status);
  const hasEncoding = headers.has("content-encoding");
  const declaredLength = headers.get("content-length");
  // `fetch` decodes a body, but leaves the length of the encoded one in the headers.
  const wasDecoded = hasEncoding && !isEncoded && body.length > 0;
  if (hasBody && declaredLength !== null && !wasDecoded && Number(declaredLength) !== body.length)
    return undefined;

  const fields = datedFieldsOf(headers);
  if (hasBody && !hasEncoding && declaredLength === null) fields.push(["content-length", `${body.length}`]);
  const etag = needsEtag(state, settings.status, headers) ? await etagOf(body, hasEncoding) : null;
  const variant = await state.variant(settings.vary);
  const stored: StoredResponse = { ...settings, statusText, headers: fields, body, isEncoded, etag, variant };
  if (state.outerMiddleware) stored.routeEdits = routeEditsOf(state.outerMiddleware, headers);
  if (state.cache.tracksDependencies) stored.isTracked = true;
  return stored;
}

/** The fields to store. A response without `Date` gets one, as RFC 9110 asks of a cache. */
export function datedFieldsOf(headers: Headers): StoredResponse["headers"] {
  const fields = lastingFieldsOf(headers);
  if (!headers.has("date")) fields.push(["date", new Date().toUTCString()]);
  return fields;
}

export const needsEtag = ({ cache }: RequestState, status: number, headers: Headers) =>
  cache.rules.etag && status === 200 && !headers.has("etag");

/** The tag of an encoded response is weak, because the runtime may encode the same bytes differently each time. */
async function etagOf(body: StoredResponse["body"], hasEncoding: boolean): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", body);
  return `${hasEncoding ? "W/" : ""}"${toHex(digest.slice(0, ETAG_BYTES))}"`;
}

/**
 * Whether these bytes are in their `Content-Encoding`, or `undefined` if there is no telling. In Workers
 * they usually are not: the runtime decodes what it fetches and encodes what it sends, unless a response
 * was made with `encodeBody: "manual"`, which cannot be read back.
 */
function isInItsEncoding(headers: Headers, body: Uint8Array): boolean | undefined {
  const encoding = headers.get("content-encoding");
  if (!encoding) return false;
  if (encoding === "gzip") {
    const hasGzipSignature = body[0] === 0x1f && body[1] === 0x8b;
    // A gzip archive has the signature whether or not it was compressed once more for the way.
    const isArchive = /gzip/i.test(headers.get("content-type") ?? "");
    return hasGzipSignature && isArchive ? undefined : hasGzipSignature;
  }
  // Other encodings, such as Brotli, may have no signature. But a body that is valid text has been decoded.
  const text = new TextDecoder().decode(body.subarray(0, SNIFFED_BYTES), { stream: true });
  if (!text.includes("\ufffd")) return false;
  if (encoding !== "br" || globalThis.navigator?.userAgent !== "Cloudflare-Workers") return true;
  // Workers may have decoded a binary body. Its length then differs from the declared one.
  const declaredLength = headers.get("content-length");
  return declaredLength === null ? undefined : Number(declaredLength) === body.length;
}
