import type { Load } from "../contract/api.ts";
import { assertOption } from "../contract/error.ts";
import { datedFieldsOf, entrySettingsOf, needsEtag, toStoredResponse } from "./capture.ts";
import { collectBody, withDeclaredLength } from "./collect-body.ts";
import { confirmGeneration } from "./generation.ts";
import { withKeepTime } from "./http-cache.ts";
import { satisfiesRequest } from "./policy.ts";
import { learnQueryRule } from "./query-rule.ts";
import type { Handler, RequestState } from "./request-state.ts";
import { discard, fromHandler, fromStore, hasNoBody, ttlOf } from "./respond.ts";
import { renewedHeaders, responseOf, type StoredResponse } from "./stored.ts";
import { isUnshared, markShared, markUnshared } from "./unshared.ts";
import type { VariantKey } from "./variant-key.ts";
import { markStandIn } from "./wait-limit.ts";

// The loader. A load has two outcomes: the `Response` for its own request, which never leaves that
// request, and the plain data that it gives the engine, which is all that waiters and tiers ever see.

/** The errors of RFC 5861. */
const FAILURES = [500, 502, 503, 504];

/** What one call of the handler has to go by. */
interface OriginCall {
  state: RequestState;
  variantKey: VariantKey;
  load: Load<unknown>;
  /** The response that it may renew, replace or fall back on. */
  previous: StoredResponse | undefined;
  /** Whether its request is waiting for it. */
  isClientWaiting: boolean;
  /** Resolves when the engine has stored what the loader gave. */
  writesDone: Promise<unknown>;
  /** Answers its request. */
  respond(response: Response | Promise<Response>): void;
}

export async function responseFrom(handler: Handler, request: Request): Promise<Response> {
  const response = await handler(request);
  assertOption(response?.headers, "what the handler returns", "a Response");
  return response;
}

/** The request for the handler. It asks for a whole response, on this cache's conditions and not the client's. */
function requestFor(
  { state, variantKey, previous, isClientWaiting }: OriginCall,
  signal: AbortSignal,
): Request {
  const headers = new Headers(state.request.headers);
  // Where responses have not been shareable, the client's 304 is worth more than a body to store.
  if (previous || !isUnshared(state, variantKey)) {
    headers.delete("if-none-match");
    headers.delete("if-modified-since");
  }
  // A waiting client keeps its range, since the whole may be gigabytes. After a 304 the range is cut from the store.
  if (!isClientWaiting) {
    headers.delete("range");
    headers.delete("if-range");
  }
  for (const [name, value] of previous?.headers ?? []) {
    if (name === "etag") headers.set("if-none-match", value);
    if (name === "last-modified") headers.set("if-modified-since", value);
  }
  try {
    return new Request(state.request, { headers, signal });
  } catch {
    // Servers such as @hono/node-server pass a look-alike, which the runtime refuses to copy.
    return new Request(state.request.url, { headers, signal });
  }
}

/** Leaves the tiers as they are, and has nothing for those who wait. */
function skipStoring({ load }: Pick<OriginCall, "load">): undefined {
  load.skip();
}

/** Ends a load whose response is not stored. The engine drops the old one, as the loader gives nothing. */
function dropPrevious(origin: OriginCall): undefined {
  markUnshared(origin.state, origin.variantKey);
  if (!origin.previous) skipStoring(origin);
}

function storeResponse(origin: OriginCall, stored: StoredResponse): StoredResponse | undefined {
  const { state, variantKey, load } = origin;
  const { cache, path, ctx } = state;
  const now = Date.now();
  const stale = Math.max(stored.staleUntil - now, 0);
  const kept = Math.max(cache.rules.keepStale, stored.errorUntil - now - stale);
  if (load.signal.aborted) return;
  if (cache.hasGenerations && !confirmGeneration(cache, path, variantKey.generation, stale + kept, ctx))
    return skipStoring(origin);
  if (stale) markShared(state, variantKey);
  else markUnshared(state, variantKey);
  variantKey.holds(stored);
  learnQueryRule(state, stored, variantKey.query);
  load.set(withKeepTime(kept, { fresh: Math.max(stored.freshUntil - now, 0), stale, tags: stored.tags }));
  return stored;
}

/** Handles the handler's 304: the previous response is served, and stored again with its new lifetime. */
async function renew(origin: OriginCall, previous: StoredResponse, response: Response, askedAt: number) {
  const { state, writesDone } = origin;
  const headers = renewedHeaders(previous, response.headers);
  const settings = entrySettingsOf(state, previous.status, headers, askedAt);
  const variant = await state.variant(settings?.vary ?? null);
  const renewed = { ...previous, ...settings, headers: datedFieldsOf(headers), variant };
  const answer = fromStore(state, renewed, "fwd=stale; fwd-status=304");
  origin.respond(writesDone.then(() => answer));
  if (!settings) return dropPrevious(origin);
  const kept = storeResponse(origin, renewed);
  // A response that is revalidated on every use would be written on every use, to no gain.
  const lastUse = Math.max(
    settings.staleUntil,
    settings.errorUntil,
    previous.staleUntil,
    previous.errorUntil,
  );
  return Date.now() < lastUse ? kept : skipStoring(origin);
}

/** Handles a new response: it streams to its own client, and is stored if its head and body allow that. */
async function replace(origin: OriginCall, response: Response, askedAt: number) {
  const { state, load, writesDone, respond } = origin;
  const { rules } = state.cache;
  const { status, statusText } = response;
  const outcome = origin.previous ? `fwd=${state.reason}; fwd-status=${status}` : `fwd=${state.reason}`;
  const fits = !(Number(response.headers.get("content-length")) > rules.maxBodySize) && !load.signal.aborted;
  const settings =
    fits &&
    !state.outerMiddleware?.hasRouteFailed &&
    entrySettingsOf(state, status, response.headers, askedAt);
  if (!settings) {
    respond(fromHandler(state, response, outcome));
    // A part in answer to a revalidation shows that the old response is out of date. Giving nothing drops it.
    if (status === 206 && origin.previous) return undefined;
    // These say nothing about the next response.
    return status >= 500 || status === 429 || status === 206 ? skipStoring(origin) : dropPrevious(origin);
  }

  // A copy, because what the caller adds to its response, a cookie for one, must not be stored.
  const headers = new Headers(response.headers);
  const { body, whole } =
    response.body && !hasNoBody(status)
      ? collectBody(response.body, rules, writesDone)
      : { body: null, whole: new Uint8Array() };
  const streamed = (how: string) =>
    fromHandler(state, response, how, body && withDeclaredLength(body, headers));
  const isHeldBack = needsEtag(state, status, headers) || !body;
  if (!isHeldBack) respond(streamed(`${outcome}; stored`));
  const bytes = await whole;
  const stored = bytes && (await toStoredResponse(state, settings, statusText, headers, bytes));
  if (isHeldBack) {
    const answer = stored ? fromStore(state, stored, `${outcome}; stored`) : streamed(outcome);
    // Behind other middleware the answer goes first, since its head may yet keep it from being stored.
    respond(state.outerMiddleware?.isPrivate ? answer : writesDone.then(() => answer));
  }
  // A body that broke off is a failure like a 502, and the old response may have to stand in for the next.
  if (bytes === null) return skipStoring(origin);
  // A route behind middleware can see that its client has left, and may have ended its body early for that reason.
  const mayBeCutShort =
    state.outerMiddleware && state.request.signal.aborted && !headers.has("content-length");
  if (mayBeCutShort) return skipStoring(origin);
  return stored && !(await state.outerMiddleware?.isPrivate)
    ? storeResponse(origin, stored)
    : dropPrevious(origin);
}

/** Calls the handler, and falls back on the previous response if that fails. */
async function callOrigin(origin: OriginCall, signal: AbortSignal): Promise<StoredResponse | undefined> {
  const { state, load, previous, respond } = origin;
  const askedAt = Date.now();
  const standIn = () =>
    previous && (!origin.isClientWaiting || Date.now() < Math.max(previous.errorUntil, previous.staleUntil))
      ? previous
      : undefined;
  const call = responseFrom(state.handler, requestFor(origin, signal));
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
      respond(call);
      return skipStoring(origin);
    }
    const now = Date.now();
    call.then(discard, () => {});
    markShared(state, origin.variantKey);
    const outcome = response ? `fwd=stale; fwd-status=${response.status}` : "fwd=stale";
    respond(fromStore(state, stale, `${outcome}; ${ttlOf(stale, now)}`, now));
    // The engine reports it, gives the old response to those who wait, and backs off.
    throw thrown;
  }
  return previous && response.status === 304
    ? renew(origin, previous, response, askedAt)
    : replace(origin, response, askedAt);
}

/** Loads the response for a key. It puts out another variant's only if `evicts`, or if that is too old to serve. */
export async function fill(
  state: RequestState,
  variantKey: VariantKey,
  load: Load<unknown>,
  evicts = false,
): Promise<unknown> {
  const { request, cache, requestDirectives } = state;
  const held = responseOf(load.previous);
  // Awaited in any case: the engine may call a loader at once, before its request has begun to wait.
  const variant = await state.variant(held?.vary ?? null);
  const isMatch = held?.variant === variant;
  const previous = held && isMatch && state.mayShare(held) ? held : undefined;
  const now = Date.now();
  const isClientWaiting = !load.background || cache.rules.swr !== "background";

  if (load.background && !(previous && satisfiesRequest(previous, requestDirectives, now)))
    return skipStoring({ load });
  if (isClientWaiting && (state.answer || state.isAnswered)) return skipStoring({ load });
  // What is there may do for this request after all, or tell it where to look next.
  if (held && !load.background) {
    const isServable =
      now < held.freshUntil && (!previous || satisfiesRequest(previous, requestDirectives, now));
    const isInTheWay = !isMatch && (now < held.staleUntil || !variantKey.probe);
    if (isMatch ? isServable : isInTheWay && !evicts) {
      markShared(state, variantKey);
      load.set({ tags: held.tags });
      load.skip();
      return held;
    }
  }
  if (previous) state.reason = satisfiesRequest(previous, requestDirectives, now) ? "stale" : "request";

  markStandIn(state, variantKey, previous ? Math.max(previous.errorUntil, previous.staleUntil) : 0);

  let respond: OriginCall["respond"] = (response) => void Promise.resolve(response).then(discard, () => {});
  let fail: ((thrown: unknown) => void) | undefined;
  const writesDone = Promise.allSettled([state.engineCall, ...state.backgroundWork]);
  if (isClientWaiting) {
    state.answer = new Promise((resolve, reject) => {
      respond = resolve;
      fail = reject;
    });
    state.wake?.();
  }

  // Others may be waiting, so the handler hears that the client has left only when the load is over.
  const controller = new AbortController();
  const abort = () => controller.abort(request.signal.reason);
  const letGo = () =>
    !isClientWaiting || request.signal.aborted ? abort() : request.signal.addEventListener("abort", abort);
  load.signal.addEventListener("abort", letGo);
  try {
    return await callOrigin(
      { state, variantKey, load, previous, isClientWaiting, writesDone, respond },
      controller.signal,
    );
  } catch (thrown) {
    // Does nothing if the request has its answer.
    fail?.(thrown);
    controller.abort(thrown);
    throw thrown;
  } finally {
    if (isClientWaiting) letGo();
  }
}
