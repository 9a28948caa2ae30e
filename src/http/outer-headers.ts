import { addMembers, isCumulative, membersOf } from "./fields.ts";
import type { RouteEdits, StoredResponse } from "./stored.ts";

// "Outer" middleware is that in front of the cache. It sets headers for one request, such as its id or CORS origin.
// Frameworks mix those with the route's own, so they are taken out before storing, and each request gets its own.

/** These bear on whether and how a response is stored, whoever set them. */
const FIELDS_FOR_STORING = [
  "content-encoding",
  "content-language",
  "content-length",
  "content-type",
  "etag",
  "expires",
  "last-modified",
  "pragma",
  "set-cookie",
  "set-cookie2",
];

const bearsOnStoring = (name: string) => FIELDS_FOR_STORING.includes(name) || /^(cdn-)?cache-/.test(name);

/** Earlier middleware may set these differently for each user, and the route's body is then not the same either. */
const PER_USER_FIELDS = ["cache-control", "cdn-cache-control", "content-language", "content-type"];

/** What the middleware in front of the cache does to one request, which the `Request` does not show. */
export interface OuterMiddleware {
  /** The response headers that it had set when the request reached the cache. */
  headers: Headers;
  /** The names of the headers that the route removed, in this request or in the one that filled the cache. */
  removed: Set<string>;
  /** The target that the route will see, if it has been rewritten. */
  rewritten?: string;
  /** If the route threw, the response headers as they were then. See `route-failure.ts`. */
  headersAtFailure?: Headers;
  /** On Node's server, resolves when the head has gone out. It is true if middleware made the head private on the way. */
  isPrivate?: Promise<boolean>;
}

/** What to remember of a route that answered with `headers`, so that hits can treat outer headers as it did. */
export function routeEditsOf(outer: OuterMiddleware, headers: Headers): RouteEdits {
  return {
    changed: PER_USER_FIELDS.filter((name) => headers.get(name) !== outer.headers.get(name)),
    removed: [...outer.removed],
  };
}

/**
 * Whether the route would have given this request the stored head. It would not if earlier middleware said `public`
 * to the visitor who filled the cache and says `private` to this user, unless the route overrules both.
 */
export function agreesWithOuter(stored: StoredResponse, outer: Headers): boolean {
  const { routeEdits } = stored;
  // Without that record, only a refusal to share can be recognised.
  if (!routeEdits)
    return !/private|no-store/i.test(`${outer.get("cache-control")},${outer.get("cdn-cache-control")}`);

  const storedValue = (name: string) => stored.headers.find(([each]) => each === name)?.[1] ?? null;
  const isOverruled = (name: string) =>
    routeEdits.changed.includes(name) || routeEdits.removed.includes(name);
  const hasOuterMembers = (name: string) => {
    const listed = membersOf(storedValue(name)?.toLowerCase() ?? null);
    return membersOf(outer.get(name)).every((member) => listed.includes(member.toLowerCase()));
  };
  return (
    PER_USER_FIELDS.every((name) => isOverruled(name) || storedValue(name) === outer.get(name)) &&
    ["vary", "cache-vary"].every(hasOuterMembers)
  );
}

/** Takes out of the route's `headers` what was there before it ran, and puts back what it must not overwrite. */
export function removeOuter(headers: Headers, outer: Headers): void {
  for (const [name, value] of outer) {
    if (isCumulative(name)) addMembers(headers, name, membersOf(value));
    else if (!bearsOnStoring(name) && headers.get(name) === value) headers.delete(name);
  }
}

/** Adds this request's outer headers to an answer. Where both have a field, the route had the last word. */
export function addOuter(headers: Headers, outer: OuterMiddleware): void {
  for (const [name, value] of outer.headers) {
    if (outer.removed.has(name) && !isCumulative(name)) continue;
    if (name === "set-cookie") {
      if (!headers.getSetCookie().includes(value)) headers.append(name, value);
    } else if (name === "vary") addMembers(headers, name, membersOf(value));
    else if (!headers.has(name) && !isCumulative(name)) headers.set(name, value);
  }
}

/**
 * Whether middleware made a head private between the cache and the socket, as session middleware does when it sets its
 * cookie at the last moment. Compression adds `Vary: Accept-Encoding` then too, but it does so again for each hit.
 */
export function hasTurnedPrivate(fromCache: Headers, sent: Headers): boolean {
  const isRefused = (headers: Headers) => /private|no-store/i.test(headers.get("cache-control") ?? "");
  const namesOf = (headers: Headers) => membersOf(headers.get("vary")?.toLowerCase() ?? null);
  const known = [...namesOf(fromCache), "accept-encoding"];
  return (
    sent.has("set-cookie") ||
    (isRefused(sent) && !isRefused(fromCache)) ||
    namesOf(sent).some((name) => !known.includes(name))
  );
}
