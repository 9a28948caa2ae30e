import type { Lookup } from "../contract/api.ts";
import { assertOption } from "../contract/error.ts";
import type { Context } from "../engine/index.ts";
import { fill, responseFrom } from "./fill.ts";
import { generationOf } from "./generation.ts";
import { invalidateAfter } from "./invalidate.ts";
import { Place } from "./places.ts";
import { AUTHORIZED, suits } from "./policy.ts";
import { keyedQueryOf } from "./query-rule.ts";
import { fromStore, labelled, passOn, ttlOf } from "./respond.ts";
import { pathTag, type Site } from "./site.ts";
import { responseOf, type StoredResponse } from "./stored.ts";
import { isUnshared, occupy, unsharedNoteOf } from "./unshared.ts";
import { type Handler, type Outside, Visit } from "./visit.ts";

const MAX_URL_LENGTH = 16_384;

type Found = Partial<Lookup<unknown>> | undefined;

/** Loads without waiting for anyone else's load. It gives the place's response if that turns out to do. */
function loadNow(visit: Visit, place: Place, evicts?: boolean) {
  const options = { tags: [pathTag(visit.path)] };
  return visit.until(
    visit.responses.refresh(place.key, (_, load) => fill(visit, place, load, evicts), options),
  );
}

/** What a place holds, after loading it if need be. If that load is this request's own, it has its `answer`. */
async function consult(visit: Visit, place: Place, mayFill: boolean): Promise<Found> {
  const { responses, begun } = visit;
  const note = unsharedNoteOf(visit, place);
  const isAlone = note && isUnshared(visit, place);
  if (!mayFill || (isAlone && Date.now() < note.busyUntil)) return (await responses.lookup(place.key)).val;
  if (isAlone) {
    const loading = loadNow(visit, place);
    occupy(note, visit.asking);
    return { value: (await loading)?.val };
  }

  const before = begun.length;
  const options = { tags: [pathTag(visit.path)] };
  const looking = visit.until(responses.lookup(place.key, (_, load) => fill(visit, place, load), options));
  if (note) occupy(note, visit.asking);
  const found = (await looking)?.val;
  if (found?.status !== "stale" || begun.length === before || visit.answer) return found;
  // With `swr: "blocking"` it is this request's turn to revalidate, unless a lower tier is fresher.
  await visit.until(Promise.allSettled(begun));
  return visit.answer ? undefined : ((await responses.lookup(place.key)).val ?? found);
}

/** Whether a response that the engine gave may be served to this request at `now`. */
function isServable(visit: Visit, stored: StoredResponse, found: Found, now: number): boolean {
  // The engine goes past its own window only when the handler has just failed.
  const isStandIn = found?.status === "stale" && now >= (found.staleUntil as number);
  return (
    stored.audience >= visit.credentials &&
    now < Math.max(stored.staleUntil, isStandIn ? stored.errorUntil : 0) &&
    suits(stored, visit.wishes, now)
  );
}

/**
 * The read path. It gives `undefined` if the request has to go to the handler by itself.
 *
 * 1. Look where the URL's first response is, or where this variant is known to belong.
 * 2. A place that is empty or out of date is loaded, by this request or by one that it waits for.
 * 3. A response for another variant tells where to look next.
 * 4. A response for this variant is served if it is meant for this user and recent enough.
 */
async function read(visit: Visit): Promise<Response | undefined> {
  const { site, wishes } = visit;
  const mayFill =
    visit.request.method === "GET" && !wishes?.has("no-store") && !wishes?.has("only-if-cached");
  const generation = site.hasGenerations ? await generationOf(site, visit.path, visit.ctx) : "";
  let place = new Place(visit, generation, await keyedQueryOf(visit));
  const { first } = place;
  if (first && !place.isLast) {
    const variant = await visit.variant(first.vary);
    if (variant !== first.variant) {
      visit.reason = "vary-miss";
      place = place.next(variant);
    }
  }

  for (let retries = AUTHORIZED - visit.credentials; ; ) {
    const found = await consult(visit, place, mayFill);
    if (visit.answer) return visit.answer;
    const stored = responseOf(found?.value);
    const variant = stored && (stored.vary ? await visit.variant(stored.vary) : visit.variant(null));
    const now = Date.now();
    const isJoined = found?.status === "miss";

    if (stored && variant !== stored.variant) {
      visit.reason = "vary-miss";
      if (!place.probe) place.holds(stored);
      if (!place.isLast) {
        place = place.next(variant as string);
        continue;
      }
    } else if (stored && isServable(visit, stored, found, now)) {
      const outcome = isJoined ? `fwd=${visit.reason}; collapsed` : `hit; ${ttlOf(stored, now)}`;
      return fromStore(visit, stored, outcome, now);
    } else if (found?.value === undefined || isJoined) {
      // The load that it waited for may have been private only because of that request's credentials.
      if (isJoined && mayFill && retries-- && unsharedNoteOf(visit, place) && !isUnshared(visit, place))
        continue;
      return;
    } else if (stored && stored.audience < visit.credentials) {
      visit.reason = "request";
      return;
    }

    // What is here is of no use: it is unreadable, older than the request wants, or in the last place left.
    if (mayFill) await loadNow(visit, place, true);
    return visit.answer;
  }
}

/** Whether only the handler can answer a GET or HEAD. A body would be input that no key accounts for. */
const isForHandler = ({ headers, body, url }: Request) =>
  body ||
  url.length > MAX_URL_LENGTH ||
  !url.startsWith("http") ||
  headers.has("upgrade") ||
  headers.has("if-match") ||
  headers.has("if-unmodified-since");

/** Answers a request from the cache or from `handler`, whose exceptions it lets through. */
export async function serve(
  site: Site,
  request: Request,
  handler: Handler,
  given?: unknown,
  outside?: Outside,
): Promise<Response> {
  const { rules } = site;
  const { method } = request ?? {};
  assertOption(typeof method === "string" && request.headers?.get, "the request", "a Request");
  // Runtimes pass all kinds of things as the second argument of a fetch handler.
  const ctx =
    typeof (given as Context | undefined)?.waitUntil === "function" ? (given as Context) : undefined;
  let reason = "bypass";

  if (method !== "GET" && method !== "HEAD") {
    const response = await responseFrom(handler, request);
    await invalidateAfter(site, request, response, ctx);
    return passOn(rules, response, "fwd=method");
  }
  const key = rules.getCacheKey && (await rules.getCacheKey(request));
  assertOption(key === undefined || typeof key === "string", "what getCacheKey returns", "text or undefined");
  if (!isForHandler(request) && (key !== undefined || !rules.getCacheKey)) {
    const visit = new Visit(site, request, handler, ctx, key, outside);
    const answer = (await read(visit)) ?? visit.answer;
    visit.isOver = true;
    if (answer) return answer;
    if (visit.wishes?.has("only-if-cached")) {
      return labelled(rules, new Response(null, { status: 504 }), "detail=only-if-cached");
    }
    ({ reason } = visit);
  }
  return passOn(rules, await responseFrom(handler, request), `fwd=${reason}`);
}
