import { ANONYMOUS, AUTHORIZED, WITH_COOKIE } from "./audience.ts";
import {
  type Directives,
  dateOf,
  directivesOf,
  LONGEST_DURATION,
  millisecondsOf,
  targetedDirectivesOf,
} from "./fields.ts";
import type { Rules } from "./options.ts";
import type { Vary } from "./vary.ts";

// Which responses a shared cache may store, for whom and for how long: RFC 9111, 5861 and 9213.

/** The conditions under which a response is reused. Times are epoch milliseconds. */
export interface Freshness {
  /** When its age was 0. */
  bornAt: number;
  freshUntil: number;
  /** The end of `stale-while-revalidate`. */
  staleUntil: number;
  /** The end of `stale-if-error`. */
  errorUntil: number;
  /** The most credentials that a request may have, to fill it or to be served by it. See `audience.ts`. */
  audience: number;
}

/** The statuses that may be stored without a stated lifetime (RFC 9110, section 15.1). */
export const CACHEABLE_BY_DEFAULT = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];
/** The statuses that RFC 9110 defines. `must-understand` allows no others. */
const UNDERSTOOD_STATUS = /^(20[0-5]|30[0-378]|40\d|41[0-7]|42[126]|50[0-5])$/;
/** These answer one request's range, precondition or conduct, and say nothing about its URL. */
const NEVER_STORED = [206, 304, 412, 416, 428, 429, 431, 511];
/** A body of these types does not end. */
const ENDLESS_TYPE = /^(text\/event-stream|multipart\/x-mixed-replace)/i;
/** `heuristic` gives this share of the time since `Last-Modified`, as RFC 9111 suggests in section 4.2.2. */
const HEURISTIC_DIVISOR = 10;
const LONGEST_HEURISTIC = 86_400_000;

/** The parts of a response that decide how it is stored. */
interface Head {
  status: number;
  headers: Headers;
  directives: Directives;
  /** Whether the directives come from `CDN-Cache-Control`, which then overrides `Cache-Control` and `Expires`. */
  isTargeted: boolean;
}

interface Lifetime {
  duration: number;
  /** Whether the handler chose it. Otherwise it comes from `heuristic` or `defaultTtl`. */
  isStated: boolean;
}

/** How a response to a GET that was sent at `askedAt` may be reused, or `undefined` if it is not to be stored. */
export function freshnessOf(
  rules: Rules,
  status: number,
  headers: Headers,
  vary: Vary | null,
  askedAt: number,
): Freshness | undefined {
  const head = { status, headers, ...directivesFor(headers) };
  if (!isStorableStatus(rules, status) || refusesStorage(head)) return undefined;

  const now = Date.now();
  const date = dateOf(headers.get("date")) || now;
  const lifetime = lifetimeOf(rules, head, date);
  if (!lifetime.isStated && !lifetime.duration) return undefined;

  const { whileRevalidating, ifError } = staleWindowsOf(rules, head.directives);
  const bornAt = now - ageOf(headers, date, askedAt, now);
  const freshUntil = Math.floor(Math.min(bornAt + lifetime.duration, now + rules.maxTtl));
  const isMeantForReuse = lifetime.isStated && lifetime.duration + whileRevalidating > 0;
  const freshness = {
    bornAt,
    freshUntil,
    staleUntil: freshUntil + (rules.swr === "off" ? 0 : whileRevalidating),
    errorUntil: freshUntil + ifError,
    audience: audienceOf(head.directives, vary, isMeantForReuse),
  };
  const canBeRevalidated = headers.has("etag") || headers.has("last-modified");
  return now < lastUseOf(freshness) || canBeRevalidated ? freshness : undefined;
}

/** After this time a response is not served without revalidation, not even in place of an error. */
export const lastUseOf = ({ staleUntil, errorUntil }: Freshness): number => Math.max(staleUntil, errorUntil);

/** Whether a response with these headers must be revalidated once it is stale, whatever happens. */
export const forbidsStaleUse = (headers: Headers): boolean =>
  mustRevalidate(directivesFor(headers).directives);

/** Whether a request with these directives takes the response without validation (RFC 9111, section 5.2.1). */
export function satisfiesRequest(
  stored: Freshness,
  directives: Directives | undefined,
  now: number,
): boolean {
  if (!directives) return true;
  if (directives.has("no-cache")) return false;
  const maxAge = directives.get("max-age");
  const minFresh = directives.get("min-fresh");
  if (maxAge === undefined && minFresh === undefined) return true;
  const isYoungEnough = maxAge === undefined || now - stored.bornAt < millisecondsOf(maxAge);
  return isYoungEnough && now + millisecondsOf(minFresh) < stored.freshUntil;
}

function directivesFor(headers: Headers): Pick<Head, "directives" | "isTargeted"> {
  const targeted = targetedDirectivesOf(headers.get("cdn-cache-control"));
  return { directives: targeted ?? directivesOf(headers.get("cache-control")), isTargeted: !!targeted };
}

const mustRevalidate = (directives: Directives) =>
  directives.has("no-cache") || directives.has("must-revalidate") || directives.has("proxy-revalidate");

function isStorableStatus({ isMiddleware }: Rules, status: number): boolean {
  // A framework's error page keeps the headers that were set for the page that failed, its lifetime among them.
  if (isMiddleware && status >= 500) return false;
  return status >= 200 && !NEVER_STORED.includes(status);
}

function refusesStorage({ status, headers, directives, isTargeted }: Head): boolean {
  // `must-understand` comes with a `no-store` that is meant only for caches which do not know the status.
  const isRefused = directives.has("must-understand")
    ? !UNDERSTOOD_STATUS.test(`${status}`)
    : directives.has("no-store");
  // Sharing by mistake is worse than a miss, so these count even in a header that is malformed or overridden.
  const targeted = headers.get("cdn-cache-control") ?? "";
  const mentionsPrivate = /private/i.test(`${headers.get("cache-control")},${targeted}`);
  const isRefusedInMalformedHeader = !isTargeted && /no-(store|cache)/i.test(targeted);

  const setsCookie = headers.has("set-cookie") || headers.has("set-cookie2");
  const isEndless = ENDLESS_TYPE.test(headers.get("content-type") ?? "");
  return isRefused || mentionsPrivate || isRefusedInMalformedHeader || setsCookie || isEndless;
}

/** How long a response is fresh, counted from when its age was 0 (RFC 9111, section 4.2.1). */
function lifetimeOf(rules: Rules, head: Head, date: number): Lifetime {
  const { headers, directives } = head;
  if (directives.has("no-cache")) return { duration: 0, isStated: true };

  const maxAge = directives.get("s-maxage") ?? directives.get("max-age");
  if (maxAge !== undefined) return { duration: millisecondsOf(maxAge), isStated: true };

  if (headers.has("expires") && !head.isTargeted) {
    const expires = dateOf(headers.get("expires"));
    // An `Expires` that is not a date counts as a time in the past.
    return { duration: Number.isNaN(expires) ? 0 : Math.max(expires - date, 0), isStated: true };
  }

  const mayGuess = directives.has("public") || CACHEABLE_BY_DEFAULT.includes(head.status);
  return { duration: mayGuess ? guessedLifetime(rules, headers, date) : 0, isStated: false };
}

function guessedLifetime(rules: Rules, headers: Headers, date: number): number {
  if (/no-cache/i.test(headers.get("pragma") ?? "")) return 0;
  const unchangedFor = rules.heuristic ? date - dateOf(headers.get("last-modified")) : 0;
  if (unchangedFor > 0) return Math.min(unchangedFor / HEURISTIC_DIVISOR, LONGEST_HEURISTIC);
  return Math.min(rules.defaultTtl, LONGEST_DURATION);
}

/** For how long after its lifetime a response may be served while it is revalidated, and in place of an error. */
function staleWindowsOf(rules: Rules, directives: Directives) {
  if (mustRevalidate(directives)) return { whileRevalidating: 0, ifError: 0 };
  // `s-maxage` forbids stale use too, so it rules out the `staleIfError` option. What the response itself asks for stands.
  const takesOption = !directives.has("stale-if-error") && !directives.has("s-maxage");
  return {
    whileRevalidating: millisecondsOf(directives.get("stale-while-revalidate")),
    ifError: takesOption
      ? Math.min(rules.staleIfError, LONGEST_DURATION)
      : millisecondsOf(directives.get("stale-if-error")),
  };
}

/**
 * @param isMeantForReuse Whether the handler chose a time in which the response is served, which shows that it thought
 * of sharing. A mere validator does not show that: one user's `Last-Modified` fits another's page just as well.
 */
function audienceOf(directives: Directives, vary: Vary | null, isMeantForReuse: boolean): number {
  // RFC 9111, section 3.5, names the directives that allow sharing in spite of `Authorization`.
  if (directives.has("public")) return AUTHORIZED;
  if (isMeantForReuse && (directives.has("s-maxage") || directives.has("must-revalidate"))) return AUTHORIZED;
  const variesOnCookie = vary && (vary.cookies.length > 0 || vary.headers.includes("cookie"));
  return isMeantForReuse || variesOnCookie ? WITH_COOKIE : ANONYMOUS;
}

/** How old a response is when it arrives (RFC 9111, section 4.2.3). */
function ageOf(headers: Headers, date: number, askedAt: number, now: number): number {
  // `Date` has whole seconds, so a part of a second says nothing.
  const ageByDate = Math.floor((now - date) / 1000) * 1000;
  const statedAge = headers.get("age")?.split(",")[0]?.trim();
  // Without `Age` the response was made for this request, and the wait was the time to render it, not time in transit.
  const ageByHeader = statedAge ? millisecondsOf(statedAge) + now - askedAt : 0;
  return Math.max(ageByDate, ageByHeader);
}
