import { toHex } from "../../stores/base/bytes.ts";
import { failure } from "../contract/error.ts";
import { membersOf } from "./fields.ts";
import { routeEditsOf } from "./outer-headers.ts";
import { freshnessOf } from "./policy.ts";
import type { RequestState } from "./request-state.ts";
import { hasNoBody } from "./respond.ts";
import { lastingFieldsOf, type StoredResponse, VERSION } from "./stored.ts";
import { type Vary, varyOf } from "./vary.ts";

// From the handler's response to a stored one: first the head, which decides, then the body.

/** The engine takes 128, and the path is one. */
const MAX_TAGS = 127;

type EntrySettings = Omit<
  StoredResponse,
  "statusText" | "headers" | "body" | "isEncoded" | "etag" | "variant"
>;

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

/** The conditions under which a response with this head is stored, or `undefined` if it is this request's alone. */
export function entrySettingsOf(
  state: RequestState,
  status: number,
  headers: Headers,
  askedAt: number,
): EntrySettings | undefined {
  const { cache } = state;
  const vary = varyOf(headers);
  const tags = [...new Set(membersOf(headers.get("cache-tag")))];
  if (vary === "invalid") {
    const message = "A response was not stored: Cache-Vary must be a list of header=…, cookie=… and query=…";
    cache.report(failure("invalid_value", message, state.path));
  } else if (tags.length > MAX_TAGS) {
    cache.report(
      failure("limit", `A response was not stored: Cache-Tag may have ${MAX_TAGS} tags at most`, state.path),
    );
  } else if (vary !== "*" && !mayRedirectToItself(state, status, headers, vary)) {
    const freshness = freshnessOf(cache.rules, status, headers, vary, askedAt);
    if (freshness && freshness.audience >= state.credentials)
      return { v: VERSION, status, vary, tags, ...freshness };
  }
}

/** The fields to store. A response without `Date` gets one, as RFC 9110 asks of a cache. */
export function datedFieldsOf(headers: Headers): StoredResponse["headers"] {
  const fields = lastingFieldsOf(headers);
  if (!headers.has("date")) fields.push(["date", new Date().toUTCString()]);
  return fields;
}

/**
 * Whether these bytes are in their `Content-Encoding`, or `undefined` if there is no telling. In Workers
 * they usually are not: the runtime decodes what it fetches and encodes what it sends, unless a response
 * was made with `encodeBody: "manual"`, which cannot be read back.
 */
function isEncoded(headers: Headers, body: Uint8Array): boolean | undefined {
  const coding = headers.get("content-encoding");
  if (coding === "gzip") {
    const hasSignature = body[0] === 0x1f && body[1] === 0x8b;
    // An archive has the signature when it is decoded, too.
    return hasSignature && /gzip/i.test(headers.get("content-type") ?? "") ? undefined : hasSignature;
  }
  // Brotli has no signature. But text has been decoded, and in Workers so has a body that differs from its length.
  if (!coding || !new TextDecoder().decode(body.subarray(0, 4096), { stream: true }).includes("\ufffd"))
    return false;
  if (coding !== "br" || globalThis.navigator?.userAgent !== "Cloudflare-Workers") return true;
  const length = headers.get("content-length");
  return length === null ? undefined : +length === body.length;
}

/** The stored form of a response, or `undefined` if its body is not what its head announced. */
export async function toStoredResponse(
  state: RequestState,
  settings: EntrySettings,
  statusText: string,
  headers: Headers,
  body: StoredResponse["body"],
): Promise<StoredResponse | undefined> {
  const encoded = isEncoded(headers, body);
  const length = headers.get("content-length");
  const isPlain = !headers.has("content-encoding") && !hasNoBody(settings.status);
  // `fetch` decodes a body, and leaves the length of the encoded one.
  const isMeasured = length !== null && !hasNoBody(settings.status) && (isPlain || encoded || !body.length);
  if (encoded === undefined || (isMeasured && +length !== body.length)) return;

  const fields = datedFieldsOf(headers);
  if (isPlain && length === null) fields.push(["content-length", `${body.length}`]);
  let etag = null;
  if (needsEtag(state, settings.status, headers)) {
    const hash = toHex((await crypto.subtle.digest("SHA-256", body)).slice(0, 16));
    etag = `${isPlain ? "" : "W/"}"${hash}"`;
  }
  const variant = await state.variant(settings.vary);
  const stored = { ...settings, statusText, headers: fields, body, isEncoded: encoded, etag, variant };
  const outer = state.outerMiddleware;
  return outer ? { ...stored, routeEdits: routeEditsOf(outer, headers) } : stored;
}

export const needsEtag = ({ cache }: RequestState, status: number, headers: Headers) =>
  cache.rules.etag && status === 200 && !headers.has("etag");
