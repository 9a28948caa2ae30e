import type { Load, Lookup } from "../contract/api.ts";
import { AUTHORIZED } from "./audience.ts";
import { fill } from "./fill.ts";
import { generationOf } from "./generation.ts";
import { pathTag } from "./paths.ts";
import { lastUseOf, satisfiesRequest } from "./policy.ts";
import { keyedQueryOf } from "./query-rule.ts";
import type { RequestState } from "./request-state.ts";
import { fromStore, ttlOf } from "./respond.ts";
import { responseOf, type StoredResponse } from "./stored.ts";
import { isUnshared, markBusy, unsharedHintOf } from "./unshared.ts";
import { VariantKey } from "./variant-key.ts";
import { limitWait } from "./wait-limit.ts";

/** What the engine gave for a key. Its `status` is `"miss"` if the value comes from a load and not from a tier. */
type Found = Partial<Lookup<unknown>> | undefined;

/**
 * The read path of a GET or HEAD. It gives `undefined` if the request has to go to the handler by itself.
 *
 * 1. Look where the URL's first response is, or where this variant is known to belong.
 * 2. A key that is empty or out of date is loaded, by this request or by one that it waits for.
 * 3. A response for another variant tells where to look next.
 * 4. A response for this variant is served if it is meant for this user and recent enough.
 */
export async function readResponse(state: RequestState): Promise<Response | undefined> {
  let variantKey = await firstKeyToTry(state);
  // A load may give nothing to share only because its request had more credentials than this one. So this request may
  // wait once more for each level of credentials above its own.
  let waitsLeft = AUTHORIZED - state.credentials;

  while (true) {
    const found = await lookUpOrLoad(state, variantKey);
    if (state.answer) return state.answer;
    const stored = responseOf(found?.value);
    const variant = await state.variant(stored?.vary ?? null);
    const hasWaitedForLoad = found?.status === "miss";

    if (stored && variant !== stored.variant) {
      state.reason = "vary-miss";
      if (variantKey.isFirst) variantKey.rememberResponse(stored);
      if (variantKey.isLast) return replaceWhatIsThere(state, variantKey);
      variantKey = variantKey.next(variant);
      continue;
    }

    const answer = stored && answerFrom(state, stored, found);
    if (answer) return answer;

    if (hasWaitedForLoad && waitsLeft-- > 0 && wasPrivateToOthersOnly(state, variantKey)) continue;
    if (hasWaitedForLoad || found?.value === undefined) return undefined;
    if (stored && !state.mayShare(stored)) {
      state.reason = "request";
      return undefined;
    }
    // The value is unreadable, or older than the request accepts.
    return replaceWhatIsThere(state, variantKey);
  }
}

/** The URL's first key, unless this isolate knows that another variant holds it. */
async function firstKeyToTry(state: RequestState): Promise<VariantKey> {
  const { cache } = state;
  const generation = cache.hasGenerations ? await generationOf(cache, state.path, state.ctx) : "";
  const variantKey = new VariantKey(state, generation, await keyedQueryOf(state));
  const { firstResponse } = variantKey;
  if (!firstResponse || variantKey.isLast) return variantKey;

  const variant = await state.variant(firstResponse.vary);
  if (variant === firstResponse.variant) return variantKey;
  state.reason = "vary-miss";
  return variantKey.next(variant);
}

/** What a key holds, after loading it if need be. If this request does the loading, it gets its `state.answer`. */
async function lookUpOrLoad(state: RequestState, variantKey: VariantKey): Promise<Found> {
  const { responses, backgroundWork } = state;
  const { key } = variantKey;
  const hint = unsharedHintOf(state, variantKey);
  const expectsOwnResponse = hint && isUnshared(state, variantKey);
  if (!state.mayFill || (expectsOwnResponse && Date.now() < hint.busyUntil))
    return (await responses.lookup(key)).val;
  if (expectsOwnResponse) {
    const loading = loadWithoutJoining(state, variantKey);
    markBusy(hint, state.engineCall);
    return { value: (await loading)?.val };
  }

  const workBefore = backgroundWork.length;
  const loader = (_: string, load: Load<unknown>) => fill(state, variantKey, load);
  const looking = state.waitForEngine(responses.lookup(key, loader, entryOptionsOf(state)));
  if (hint) markBusy(hint, state.engineCall);
  const cancelLimit = limitWait(state, variantKey);
  const found = (await looking)?.val;
  cancelLimit();

  // Background work is noted only with `swr: "blocking"`. If a stale hit has begun some, this request is the one that
  // revalidates, and it waits for that. It gets no answer of its own if a lower tier turns out to have a fresh response.
  const isRevalidating = found?.status === "stale" && backgroundWork.length > workBefore;
  if (!isRevalidating || state.answer) return found;
  await state.waitForEngine(Promise.allSettled(backgroundWork));
  return state.answer ? undefined : ((await responses.lookup(key)).val ?? found);
}

/** Starts a load of its own, whatever the key holds and whoever else is loading it. */
function loadWithoutJoining(state: RequestState, variantKey: VariantKey, mayEvict = false) {
  const loader = (_: string, load: Load<unknown>) => fill(state, variantKey, load, mayEvict);
  return state.waitForEngine(state.responses.refresh(variantKey.key, loader, entryOptionsOf(state)));
}

const entryOptionsOf = ({ path }: RequestState) => ({ tags: [pathTag(path)] });

async function replaceWhatIsThere(state: RequestState, variantKey: VariantKey) {
  if (state.mayFill) await loadWithoutJoining(state, variantKey, true);
  return state.answer;
}

/** Whether responses under this key have been private, but only for requests with more credentials than this one. */
const wasPrivateToOthersOnly = (state: RequestState, variantKey: VariantKey) =>
  state.mayFill && !!unsharedHintOf(state, variantKey) && !isUnshared(state, variantKey);

/** The answer that a response of the right variant makes, if it may be served to this request. */
function answerFrom(state: RequestState, given: StoredResponse, found: Found): Response | undefined {
  const now = Date.now();
  const isStale = found?.status === "stale";
  // After `expire`, the engine calls a response stale that is still fresh by its own times.
  const stored = isStale && now < given.freshUntil ? { ...given, freshUntil: now } : given;
  // The engine gives a response from beyond its stale window only when the handler has just failed.
  const isStandIn = isStale && now >= (found.staleUntil as number);
  const ofLog = now < (isStandIn ? lastUseOf(stored) : stored.staleUntil);
  if (!ofLog || !state.mayShare(stored) || !satisfiesRequest(stored, state.requestDirectives, now))
    return undefined;

  const outcome = found?.status === "miss" ? `fwd=${state.reason}; collapsed` : `hit; ${ttlOf(stored, now)}`;
  return fromStore(state, stored, outcome, now);
}
