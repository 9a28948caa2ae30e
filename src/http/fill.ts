import type { Load } from "../contract/api.ts";
import { assertOption } from "../contract/error.ts";
import { captured, datedFieldsOf, entrySettingsOf, needsEtag } from "./capture.ts";
import { confirm } from "./generation.ts";
import type { Place } from "./places.ts";
import { suits } from "./policy.ts";
import { learnQueryRule } from "./query-rule.ts";
import { relay } from "./relay.ts";
import { discard, fromHandler, fromStore, hasNoBody, ttlOf } from "./respond.ts";
import { keeping } from "./site.ts";
import { renewedHeaders, responseOf, type StoredResponse } from "./stored.ts";
import { isUnshared, noteShared, noteUnshared } from "./unshared.ts";
import type { Handler, Visit } from "./visit.ts";

// The loader. A load has two outcomes: the `Response` for its own request, which never leaves that
// request, and the plain data that it gives the engine, which is all that waiters and tiers ever see.

/** The errors of RFC 5861. */
const FAILURES = [500, 502, 503, 504];

/** What one call of the handler has to go by. */
interface Trip {
  visit: Visit;
  place: Place;
  load: Load<unknown>;
  /** The response that it may renew, replace or fall back on. */
  previous: StoredResponse | undefined;
  /** Whether its request is waiting for it. */
  isAttended: boolean;
  /** Resolves when the engine has stored what the loader gave. */
  landed: Promise<unknown>;
  /** Answers its request. */
  give(response: Response | Promise<Response>): void;
}

export async function responseFrom(handler: Handler, request: Request): Promise<Response> {
  const response = await handler(request);
  assertOption(response?.headers, "what the handler returns", "a Response");
  return response;
}

/** The request for the handler. It asks for a whole response, on this cache's conditions and not the client's. */
function requestFor({ visit, place, previous, isAttended }: Trip, signal: AbortSignal): Request {
  const headers = new Headers(visit.request.headers);
  // Where responses have not been shareable, the client's 304 is worth more than a body to store.
  if (previous || !isUnshared(visit, place)) {
    headers.delete("if-none-match");
    headers.delete("if-modified-since");
  }
  // On a miss the range stays, since the whole may be gigabytes.
  if (previous || !isAttended) {
    headers.delete("range");
    headers.delete("if-range");
  }
  for (const [name, value] of previous?.headers ?? []) {
    if (name === "etag") headers.set("if-none-match", value);
    if (name === "last-modified") headers.set("if-modified-since", value);
  }
  return new Request(visit.request, { headers, signal });
}

/** Leaves the tiers as they are, and has nothing for those who wait. */
function pass({ load }: Pick<Trip, "load">): undefined {
  load.skip();
}

/** After a response that is not stored. The old one goes, since the handler no longer stands by it. */
function drop(trip: Trip): undefined {
  noteUnshared(trip.visit, trip.place);
  if (!trip.previous) pass(trip);
}

function keep(trip: Trip, stored: StoredResponse): StoredResponse | undefined {
  const { visit, place, load } = trip;
  const { site, path, ctx } = visit;
  const now = Date.now();
  const stale = Math.max(stored.staleUntil - now, 0);
  const kept = Math.max(site.rules.keepStale, stored.errorUntil - now - stale);
  if (load.signal.aborted) return;
  if (site.hasGenerations && !confirm(site, path, place.generation, stale + kept, ctx)) return pass(trip);
  if (stale) noteShared(visit, place);
  else noteUnshared(visit, place);
  place.holds(stored);
  learnQueryRule(visit, stored, place.query);
  load.set(keeping(kept, { fresh: Math.max(stored.freshUntil - now, 0), stale, tags: stored.tags }));
  return stored;
}

/** After a 304. */
async function renew(trip: Trip, previous: StoredResponse, response: Response, askedAt: number) {
  const { visit, landed } = trip;
  const headers = renewedHeaders(previous, response.headers);
  const terms = entrySettingsOf(visit, previous.status, headers, askedAt);
  const variant = await visit.variant(terms?.vary ?? null);
  const renewed = { ...previous, ...terms, headers: datedFieldsOf(headers), variant };
  const answer = fromStore(visit, renewed, "fwd=stale; fwd-status=304");
  trip.give(landed.then(() => answer));
  if (!terms) return drop(trip);
  const kept = keep(trip, renewed);
  // A response that is revalidated on every use would be written on every use, to no gain.
  const lastUse = Math.max(terms.staleUntil, terms.errorUntil, previous.staleUntil, previous.errorUntil);
  return Date.now() < lastUse ? kept : pass(trip);
}

/** After any other response that is no reason to fall back. */
async function replace(trip: Trip, response: Response, askedAt: number) {
  const { visit, load, landed, give } = trip;
  const { rules } = visit.site;
  const { status, statusText } = response;
  const outcome = trip.previous ? `fwd=${visit.reason}; fwd-status=${status}` : `fwd=${visit.reason}`;
  const fits = !(Number(response.headers.get("content-length")) > rules.maxBodySize) && !load.signal.aborted;
  const terms = fits && entrySettingsOf(visit, status, response.headers, askedAt);
  if (!terms) {
    give(fromHandler(visit, response, outcome));
    // These say nothing about the next response.
    return status >= 500 || status === 429 || status === 206 ? pass(trip) : drop(trip);
  }

  // A copy, because what the caller adds to its response, a cookie for one, must not be stored.
  const headers = new Headers(response.headers);
  const [body, whole] =
    response.body && !hasNoBody(status) ? relay(response.body, rules, landed) : [null, new Uint8Array()];
  const streamed = (how: string) => fromHandler(visit, response, how, body);
  const isHeldBack = needsEtag(visit, status, headers) || !body;
  if (!isHeldBack) give(streamed(`${outcome}; stored`));
  const bytes = await whole;
  const stored = bytes && (await captured(visit, terms, statusText, headers, bytes));
  if (isHeldBack) {
    const answer = stored ? fromStore(visit, stored, `${outcome}; stored`) : streamed(outcome);
    // Behind other middleware the answer goes first, since its head may yet keep it from being stored.
    give(visit.outside ? answer : landed.then(() => answer));
  }
  // A body that broke off is a failure like a 502, and the old response may have to stand in for the next.
  if (bytes === null) return pass(trip);
  return stored && !(await visit.outside?.isPrivate) ? keep(trip, stored) : drop(trip);
}

/** Calls the handler, and falls back on the previous response if that fails. */
async function travel(trip: Trip, signal: AbortSignal): Promise<StoredResponse | undefined> {
  const { visit, load, previous, give } = trip;
  const askedAt = Date.now();
  const standIn = () =>
    previous && (!trip.isAttended || Date.now() < Math.max(previous.errorUntil, previous.staleUntil))
      ? previous
      : undefined;
  const call = responseFrom(visit.handler, requestFor(trip, signal));
  let response: Response | undefined;
  try {
    response = await new Promise<Response>((resolve, reject) => {
      call.then(resolve, reject);
      // Without a stand-in, a late response is better than none.
      load.signal.addEventListener("abort", () => standIn() && reject(load.signal.reason));
    });
    if (standIn() && FAILURES.includes(response.status))
      throw new Error(`The handler answered ${response.status}`);
  } catch (thrown) {
    const stale = standIn();
    if (!stale) {
      give(call);
      return pass(trip);
    }
    const now = Date.now();
    call.then(discard, () => {});
    noteShared(visit, trip.place);
    const outcome = response ? `fwd=stale; fwd-status=${response.status}` : "fwd=stale";
    give(fromStore(visit, stale, `${outcome}; ${ttlOf(stale, now)}`, now));
    // The engine reports it, gives the old response to those who wait, and backs off.
    throw thrown;
  }
  return previous && response.status === 304
    ? renew(trip, previous, response, askedAt)
    : replace(trip, response, askedAt);
}

/** Loads the response for a place. It puts out another variant's only if `evicts`, or if that is too old to serve. */
export async function fill(
  visit: Visit,
  place: Place,
  load: Load<unknown>,
  evicts = false,
): Promise<unknown> {
  const { request, site, wishes } = visit;
  const held = responseOf(load.previous);
  // Awaited in any case: the engine may call a loader at once, before its request has begun to wait.
  const variant = await visit.variant(held?.vary ?? null);
  const isMatch = held?.variant === variant;
  const previous = held && isMatch && held.audience >= visit.credentials ? held : undefined;
  const now = Date.now();
  const isAttended = !load.background || site.rules.swr !== "background";

  if (load.background && !(previous && suits(previous, wishes, now))) return pass({ load });
  if (isAttended && (visit.answer || visit.isOver)) return pass({ load });
  // What is there may do for this request after all, or tell it where to look next.
  if (held && !load.background) {
    const isServable = now < held.freshUntil && (!previous || suits(previous, wishes, now));
    const isInTheWay = !isMatch && (now < held.staleUntil || !place.probe);
    if (isMatch ? isServable : isInTheWay && !evicts) {
      noteShared(visit, place);
      load.set({ tags: held.tags });
      load.skip();
      return held;
    }
  }
  if (previous) visit.reason = suits(previous, wishes, now) ? "stale" : "request";

  let give: Trip["give"] = (response) => void Promise.resolve(response).then(discard, () => {});
  let fail: ((thrown: unknown) => void) | undefined;
  const landed = Promise.allSettled([visit.asking, ...visit.begun]);
  if (isAttended) {
    visit.answer = new Promise((resolve, reject) => {
      give = resolve;
      fail = reject;
    });
    visit.wake?.();
  }

  // Others may be waiting, so the handler hears that the client has left only when the load is over.
  const controller = new AbortController();
  const abort = () => controller.abort(request.signal.reason);
  const letGo = () =>
    !isAttended || request.signal.aborted ? abort() : request.signal.addEventListener("abort", abort);
  load.signal.addEventListener("abort", letGo);
  try {
    return await travel({ visit, place, load, previous, isAttended, landed, give }, controller.signal);
  } catch (thrown) {
    // Does nothing if the request has its answer.
    fail?.(thrown);
    controller.abort(thrown);
    throw thrown;
  } finally {
    if (isAttended) letGo();
  }
}
