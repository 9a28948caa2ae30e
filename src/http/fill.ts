import type { Load } from "../contract/api.ts";
import { callOrigin } from "./call-origin.ts";
import { OriginCall } from "./origin-call.ts";
import { lastUseOf, satisfiesRequest } from "./policy.ts";
import type { RequestState } from "./request-state.ts";
import { responseOf, type StoredResponse } from "./stored.ts";
import { markShared } from "./unshared.ts";
import type { VariantKey } from "./variant-key.ts";
import { markStandIn } from "./wait-limit.ts";

/**
 * The loader that the engine calls for a key that is empty or out of date. It calls the handler, unless the key holds
 * something that makes this needless. Every response is stored from here, and never with `set`, because only a load
 * is safe against an invalidation during the render and records what `dependsOn` needs.
 *
 * @param mayEvict Whether it may replace another variant's response that could still be served.
 */
export async function fill(
  state: RequestState,
  variantKey: VariantKey,
  load: Load<unknown>,
  mayEvict = false,
): Promise<StoredResponse | undefined> {
  const held = responseOf(load.previous);
  // The engine may call a loader at once, before its request has begun to wait. This `await` lets the request catch up.
  const variant = await state.variant(held?.vary ?? null);
  const isSameVariant = held?.variant === variant;
  const previous = held && isSameVariant && state.mayShare(held) ? held : undefined;
  const now = Date.now();
  const isPreviousAcceptable = !!previous && satisfiesRequest(previous, state.requestDirectives, now);

  // A stale response is revalidated only by a request that could be served by it.
  const isOthersToRevalidate = load.background && !isPreviousAcceptable;
  // A request that has stopped waiting for this load has gone to the handler by itself, and must not go twice.
  const hasMovedOn = state.waitsFor(load) && (state.answer || state.isAnswered);
  if (isOthersToRevalidate || hasMovedOn) {
    load.skip();
    return undefined;
  }

  if (held && !load.background) {
    // A fresh response is either what this request needs, or one that it may not use but must not replace.
    const isStillGood = isSameVariant && now < held.freshUntil && (!previous || isPreviousAcceptable);
    // The first key of a URL keeps its response at any age, since that tells all requests what the URL varies on.
    const isOtherVariant = !isSameVariant && !mayEvict && (now < held.staleUntil || variantKey.isFirst);
    if (isStillGood || isOtherVariant) return giveBack(state, variantKey, load, held);
  }

  if (previous) state.reason = isPreviousAcceptable ? "stale" : "request";
  markStandIn(state, variantKey, previous ? lastUseOf(previous) : 0);
  return callUntilClientLeaves(new OriginCall(state, variantKey, load, previous));
}

/** Ends a load with the response that the key holds, without writing it again. */
function giveBack(state: RequestState, variantKey: VariantKey, load: Load<unknown>, held: StoredResponse) {
  markShared(state, variantKey);
  // The requests that wait for this load check its result against invalidations, for which it needs its tags.
  load.set({ tags: held.tags });
  load.skip();
  return held;
}

/**
 * Calls the handler with a signal of its own. Other requests may be waiting for the response, so the handler hears
 * that its client has left only once the load has ended or timed out.
 */
async function callUntilClientLeaves(origin: OriginCall): Promise<StoredResponse | undefined> {
  const clientSignal = origin.state.request.signal;
  const controller = new AbortController();
  const abort = () => controller.abort(clientSignal.reason);
  const followClient = () => {
    if (!origin.isClientWaiting || clientSignal.aborted) abort();
    else clientSignal.addEventListener("abort", abort);
  };

  origin.load.signal.addEventListener("abort", followClient);
  try {
    return await callOrigin(origin, controller.signal);
  } catch (thrown) {
    origin.fail(thrown);
    controller.abort(thrown);
    throw thrown;
  } finally {
    if (origin.isClientWaiting) followClient();
  }
}
