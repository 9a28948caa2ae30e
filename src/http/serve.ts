import type { Lookup } from "../contract/api.ts";
import { assertOption } from "../contract/error.ts";
import type { Context } from "../engine/index.ts";
import { fill, responseFrom } from "./fill.ts";
import { generationOf } from "./generation.ts";
import { type HttpCache, pathTag } from "./http-cache.ts";
import { invalidateAfter } from "./invalidate.ts";
import type { OuterMiddleware } from "./outer-headers.ts";
import { AUTHORIZED, satisfiesRequest } from "./policy.ts";
import { keyedQueryOf } from "./query-rule.ts";
import { type Handler, RequestState } from "./request-state.ts";
import { fromStore, labelled, passOn, ttlOf } from "./respond.ts";
import { responseOf, type StoredResponse } from "./stored.ts";
import { isUnshared, markBusy, unsharedHintOf } from "./unshared.ts";
import { VariantKey } from "./variant-key.ts";
import { limitWait } from "./wait-limit.ts";

const MAX_URL_LENGTH = 16_384;

type Found = Partial<Lookup<unknown>> | undefined;

/** Loads without waiting for anyone else's load. It gives the key's response if that turns out to do. */
function loadNow(state: RequestState, variantKey: VariantKey, evicts?: boolean) {
  const options = { tags: [pathTag(state.path)] };
  return state.until(
    state.responses.refresh(variantKey.key, (_, load) => fill(state, variantKey, load, evicts), options),
  );
}

/** What a key holds, after loading it if need be. If that load is this request's own, it has its `answer`. */
async function lookUpOrLoad(state: RequestState, variantKey: VariantKey, mayFill: boolean): Promise<Found> {
  const { responses, backgroundWork } = state;
  const hint = unsharedHintOf(state, variantKey);
  const isAlone = hint && isUnshared(state, variantKey);
  if (!mayFill || (isAlone && Date.now() < hint.busyUntil))
    return (await responses.lookup(variantKey.key)).val;
  if (isAlone) {
    const loading = loadNow(state, variantKey);
    markBusy(hint, state.engineCall);
    return { value: (await loading)?.val };
  }

  const before = backgroundWork.length;
  const options = { tags: [pathTag(state.path)] };
  const looking = state.until(
    responses.lookup(variantKey.key, (_, load) => fill(state, variantKey, load), options),
  );
  if (hint) markBusy(hint, state.engineCall);
  const stopLimit = limitWait(state, variantKey);
  const found = (await looking)?.val;
  stopLimit();
  if (found?.status !== "stale" || backgroundWork.length === before || state.answer) return found;
  // With `swr: "blocking"` it is this request's turn to revalidate, unless a lower tier is fresher.
  await state.until(Promise.allSettled(backgroundWork));
  return state.answer ? undefined : ((await responses.lookup(variantKey.key)).val ?? found);
}

/** Whether a response that the engine gave may be served to this request at `now`. */
function isServable(state: RequestState, stored: StoredResponse, found: Found, now: number): boolean {
  // The engine goes past its own window only when the handler has just failed.
  const isStandIn = found?.status === "stale" && now >= (found.staleUntil as number);
  return (
    state.mayShare(stored) &&
    now < Math.max(stored.staleUntil, isStandIn ? stored.errorUntil : 0) &&
    satisfiesRequest(stored, state.requestDirectives, now)
  );
}

/**
 * The read path. It gives `undefined` if the request has to go to the handler by itself.
 *
 * 1. Look where the URL's first response is, or where this variant is known to belong.
 * 2. A key that is empty or out of date is loaded, by this request or by one that it waits for.
 * 3. A response for another variant tells where to look next.
 * 4. A response for this variant is served if it is meant for this user and recent enough.
 */
async function read(state: RequestState): Promise<Response | undefined> {
  const { cache, requestDirectives } = state;
  const mayFill =
    state.request.method === "GET" &&
    !requestDirectives?.has("no-store") &&
    !requestDirectives?.has("only-if-cached");
  const generation = cache.hasGenerations ? await generationOf(cache, state.path, state.ctx) : "";
  let variantKey = new VariantKey(state, generation, await keyedQueryOf(state));
  const { first } = variantKey;
  if (first && !variantKey.isLast) {
    const variant = await state.variant(first.vary);
    if (variant !== first.variant) {
      state.reason = "vary-miss";
      variantKey = variantKey.next(variant);
    }
  }

  // A request may wait once more for each level of credentials above its own.
  let retries = AUTHORIZED - state.credentials;
  while (true) {
    const found = await lookUpOrLoad(state, variantKey, mayFill);
    if (state.answer) return state.answer;
    const stored = responseOf(found?.value);
    const variant = stored && (stored.vary ? await state.variant(stored.vary) : state.variant(null));
    const now = Date.now();
    const isJoined = found?.status === "miss";

    if (stored && variant !== stored.variant) {
      state.reason = "vary-miss";
      if (!variantKey.probe) variantKey.holds(stored);
      if (!variantKey.isLast) {
        variantKey = variantKey.next(variant as string);
        continue;
      }
    } else if (stored && isServable(state, stored, found, now)) {
      const outcome = isJoined ? `fwd=${state.reason}; collapsed` : `hit; ${ttlOf(stored, now)}`;
      return fromStore(state, stored, outcome, now);
    } else if (found?.value === undefined || isJoined) {
      // The load that it waited for may have been private only because of that request's credentials.
      if (
        isJoined &&
        mayFill &&
        retries-- &&
        unsharedHintOf(state, variantKey) &&
        !isUnshared(state, variantKey)
      )
        continue;
      return;
    } else if (stored && !state.mayShare(stored)) {
      state.reason = "request";
      return;
    }

    // What is here is of no use: it is unreadable, older than the request wants, or in the last key left.
    if (mayFill) await loadNow(state, variantKey, true);
    return state.answer;
  }
}

/** Whether only the handler can answer a GET or HEAD. A body would be input that no key accounts for. */
const isForHandler = ({ headers, body, url }: Request) =>
  body ||
  url.length > MAX_URL_LENGTH ||
  !url.startsWith("http") ||
  headers.has("upgrade") ||
  // An event stream is never stored, and its client would miss events while it waited for another request.
  headers.get("accept")?.toLowerCase().startsWith("text/event-stream") ||
  headers.has("if-match") ||
  headers.has("if-unmodified-since");

/** Answers a request from the cache or from `handler`, whose exceptions it lets through. */
export async function serve(
  cache: HttpCache,
  request: Request,
  handler: Handler,
  given?: unknown,
  outerMiddleware?: OuterMiddleware,
): Promise<Response> {
  const { rules } = cache;
  const { method } = request ?? {};
  assertOption(typeof method === "string" && request.headers?.get, "the request", "a Request");
  // Runtimes pass all kinds of things as the second argument of a fetch handler.
  const ctx =
    typeof (given as Context | undefined)?.waitUntil === "function" ? (given as Context) : undefined;
  let reason = "bypass";

  if (method !== "GET" && method !== "HEAD") {
    const response = await responseFrom(handler, request);
    await invalidateAfter(cache, request, response, ctx);
    return passOn(rules, response, "fwd=method");
  }
  const key = rules.getCacheKey && (await rules.getCacheKey(request));
  assertOption(key === undefined || typeof key === "string", "what getCacheKey returns", "text or undefined");
  if (!isForHandler(request) && (key !== undefined || !rules.getCacheKey)) {
    const state = new RequestState(cache, request, handler, ctx, key, outerMiddleware);
    const answer = (await read(state)) ?? state.answer;
    state.isAnswered = true;
    if (answer) return answer;
    if (state.requestDirectives?.has("only-if-cached")) {
      return labelled(rules, new Response(null, { status: 504 }), "detail=only-if-cached");
    }
    ({ reason } = state);
  }
  return passOn(rules, await responseFrom(handler, request), `fwd=${reason}`);
}
