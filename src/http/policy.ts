import { dateOf, deltaOf, directivesOf, LONGEST, targetedDirectivesOf } from "./fields.ts";
import type { Rules } from "./options.ts";
import type { Vary } from "./vary.ts";

// Which responses a shared cache may store, for whom and how long: RFC 9111, 5861 and 9213.

/** What a request says about its user. The more it says, the more permission sharing takes. */
const ANONYMOUS = 0;
const WITH_COOKIE = 1;
export const AUTHORIZED = 2;

export const credentialsOf = (headers: Headers): number =>
  headers.has("authorization") ? AUTHORIZED : headers.has("cookie") ? WITH_COOKIE : ANONYMOUS;

/** The conditions under which a response is reused. Times are epoch milliseconds. */
export interface Freshness {
  /** When its age was 0. */
  bornAt: number;
  freshUntil: number;
  /** The end of `stale-while-revalidate`. */
  staleUntil: number;
  /** The end of `stale-if-error`. */
  errorUntil: number;
  /** The most credentials that a request may have, to fill it or to be served by it. */
  audience: number;
}

/** RFC 9110, section 15.1. */
const CACHEABLE_BY_DEFAULT = /^(20[034]|30[018]|40[45]|41[04]|501)$/;
const UNDERSTOOD = /^(20[0-5]|30[0-378]|40\d|41[0-7]|42[126]|50[0-5])$/;
/** These answer one request's range, precondition or conduct, and say nothing about its URL. */
const NEVER_STORED = /^(0|1..|206|304|41[26]|42[89]|431|511)$/;
/** The errors that describe a URL, and not a passing failure or one user. */
const LASTING_ERRORS = [404, 405, 410, 414];
const ENDLESS = /^(text\/event-stream|multipart\/x-mixed-replace)/i;
const DAY = 86_400_000;

/** The lifetime of a response that states none. */
function guessedLifetime(rules: Rules, headers: Headers, date: number): number {
  if (/no-cache/i.test(headers.get("pragma") ?? "")) return 0;
  const unchangedFor = rules.heuristic ? date - dateOf(headers.get("last-modified")) : 0;
  return unchangedFor > 0 ? Math.min(unchangedFor / 10, DAY) : Math.min(rules.defaultTtl, LONGEST);
}

/** RFC 9111, section 4.2.3. */
function ageOf(headers: Headers, date: number, askedAt: number, now: number): number {
  const stated = headers.get("age")?.split(",")[0]?.trim();
  // `Date` has whole seconds. And without `Age` the wait was the time to render, not time in transit.
  const apparent = Math.floor((now - date) / 1000) * 1000;
  return Math.max(apparent, stated ? deltaOf(stated) + now - askedAt : 0);
}

/** The settings of a response to a GET that was sent at `askedAt`, or `undefined` if it is not to be stored. */
export function freshnessOf(
  rules: Rules,
  status: number,
  headers: Headers,
  vary: Vary | null,
  askedAt: number,
): Freshness | undefined {
  const general = headers.get("cache-control");
  const targeted = headers.get("cdn-cache-control");
  const preferred = targetedDirectivesOf(targeted);
  const directives = preferred ?? directivesOf(general);
  const has = (...names: string[]) => names.some((name) => directives.has(name));
  if (
    NEVER_STORED.test(`${status}`) ||
    // A framework's error page keeps the headers that were set for the page that failed.
    (rules.isMiddleware && status >= 400 && !LASTING_ERRORS.includes(status)) ||
    (has("must-understand") ? !UNDERSTOOD.test(`${status}`) : has("no-store")) ||
    // A refusal counts even where it is misspelled or overridden.
    /private/i.test(`${general},${targeted}`) ||
    (!preferred && /no-(store|cache)/i.test(targeted ?? "")) ||
    headers.has("set-cookie") ||
    headers.has("set-cookie2") ||
    ENDLESS.test(headers.get("content-type") ?? "")
  )
    return;

  const now = Date.now();
  const date = dateOf(headers.get("date")) || now;
  const maxAge = directives.get("s-maxage") ?? directives.get("max-age");
  const expires = preferred ? null : headers.get("expires");
  const isStated = maxAge !== undefined || expires !== null || has("no-cache");
  let lifetime = 0;
  if (maxAge !== undefined) lifetime = deltaOf(maxAge);
  else if (expires !== null) lifetime = Math.max(dateOf(expires) - date, 0) || 0;
  else if (has("public") || CACHEABLE_BY_DEFAULT.test(`${status}`))
    lifetime = guessedLifetime(rules, headers, date);
  if (has("no-cache")) lifetime = 0;
  else if (!isStated && !lifetime) return;

  const mayBeStale = !has("no-cache", "must-revalidate", "proxy-revalidate");
  const whileRevalidating = mayBeStale ? deltaOf(directives.get("stale-while-revalidate")) : 0;
  // `s-maxage` forbids stale use too, but not that which the same response asks for.
  const ifError = has("stale-if-error", "s-maxage")
    ? deltaOf(directives.get("stale-if-error"))
    : Math.min(rules.staleIfError, LONGEST);

  // Only a lifetime that the handler chose shows that it thought of sharing. A mere validator does not:
  // one user's `Last-Modified` fits another's page just as well.
  const isMeant = isStated && lifetime + whileRevalidating > 0;
  const isByCookie = vary && (vary.cookies.length || vary.headers.includes("cookie"));
  let audience = isMeant || isByCookie ? WITH_COOKIE : ANONYMOUS;
  if (has("public") || (isMeant && has("s-maxage", "must-revalidate"))) audience = AUTHORIZED;

  const bornAt = now - ageOf(headers, date, askedAt, now);
  const freshUntil = Math.floor(Math.min(bornAt + lifetime, now + rules.maxTtl));
  const staleUntil = freshUntil + (rules.swr === "off" ? 0 : whileRevalidating);
  const errorUntil = freshUntil + (mayBeStale ? ifError : 0);
  const isOfUse =
    now < Math.max(staleUntil, errorUntil) || headers.has("etag") || headers.has("last-modified");
  return isOfUse ? { bornAt, freshUntil, staleUntil, errorUntil, audience } : undefined;
}

/** Whether a request with these directives takes the response without validation (section 5.2.1). */
export function satisfiesRequest(
  stored: Freshness,
  requestDirectives: Map<string, string> | undefined,
  now: number,
): boolean {
  if (!requestDirectives) return true;
  const maxAge = requestDirectives.get("max-age");
  const minFresh = requestDirectives.get("min-fresh");
  return (
    !requestDirectives.has("no-cache") &&
    (maxAge === undefined || now - stored.bornAt < deltaOf(maxAge)) &&
    ((maxAge ?? minFresh) === undefined || now + deltaOf(minFresh) < stored.freshUntil)
  );
}
