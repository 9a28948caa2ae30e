import type { Load } from "../contract/api.ts";
import { confirmGeneration } from "./generation.ts";
import { withKeepTime } from "./http-cache.ts";
import { learnQueryRule } from "./query-rule.ts";
import type { RequestState } from "./request-state.ts";
import { discard } from "./respond.ts";
import type { StoredResponse } from "./stored.ts";
import { markShared, markUnshared } from "./unshared.ts";
import type { VariantKey } from "./variant-key.ts";

/**
 * One call of the handler inside a load. It has two outcomes. `respond` gives a `Response` to the request that began
 * the load, and to no other. `store`, `keepPrevious` and `dropPrevious` each give what the loader must return to the
 * engine: plain data, which is all that the tiers and the waiting requests ever see.
 */
export class OriginCall {
  readonly state: RequestState;
  readonly variantKey: VariantKey;
  readonly load: Load<unknown>;
  /** The old response for this variant, which the call may renew, replace or fall back on. */
  readonly previous: StoredResponse | undefined;
  /** False for a revalidation in the background, whose request has been given the old response. */
  readonly isClientWaiting: boolean;
  /** Resolves when the engine has stored what the loader returned. */
  readonly writesDone: Promise<unknown>;
  readonly #answer: ReturnType<RequestState["promiseAnswer"]> | undefined;
  #freshUntil = Date.now();

  constructor(
    state: RequestState,
    variantKey: VariantKey,
    load: Load<unknown>,
    previous: StoredResponse | undefined,
  ) {
    this.state = state;
    this.variantKey = variantKey;
    this.load = load;
    this.previous = previous;
    this.isClientWaiting = state.waitsFor(load);
    this.writesDone = Promise.allSettled([state.engineCall, ...state.backgroundWork]);
    this.#answer = this.isClientWaiting ? state.promiseAnswer() : undefined;
    // With `dependsOn`, the engine cuts the fresh window to nothing if the handler reads an expired value that cannot
    // be refreshed. The window is given before the handler runs, so that it does not overwrite that decision.
    load.set({ fresh: () => this.#freshUntil });
  }

  /** Answers the call's own request. Only the first answer counts. */
  respond(response: Response | Promise<Response>): void {
    if (this.#answer) this.#answer.resolve(response);
    else Promise.resolve(response).then(discard, () => {});
  }

  /** Fails the call's own request, unless it has been answered. */
  fail(thrown: unknown): void {
    this.#answer?.reject(thrown);
  }

  /** Ends the load with a response for the tiers and for the requests that wait. */
  store(stored: StoredResponse): StoredResponse | undefined {
    const { state, variantKey, load } = this;
    const { cache, path, ctx } = state;
    // The load has timed out, and the requests that waited for it have moved on.
    if (load.signal.aborted) return undefined;

    const now = Date.now();
    const servedFor = Math.max(stored.staleUntil - now, 0);
    const keptAfterwards = Math.max(cache.rules.keepStale, stored.errorUntil - now - servedFor);
    const lifetime = servedFor + keptAfterwards;
    if (cache.hasGenerations && !confirmGeneration(cache, path, variantKey.generation, lifetime, ctx))
      return this.keepPrevious();

    // A response that must be revalidated for each use is of no help to the requests that wait for it.
    if (servedFor) markShared(state, variantKey);
    else markUnshared(state, variantKey);
    variantKey.rememberResponse(stored);
    learnQueryRule(state, stored, variantKey.query);
    this.#freshUntil = Math.max(stored.freshUntil, now);
    load.set(withKeepTime(keptAfterwards, { stale: servedFor, tags: stored.tags }));
    return stored;
  }

  /** Ends the load with nothing for the requests that wait, and leaves the tiers as they are. */
  keepPrevious(): undefined {
    this.load.skip();
  }

  /** Ends a load whose response may not be shared. The engine removes the old one, because the loader gives nothing. */
  dropPrevious(): undefined {
    markUnshared(this.state, this.variantKey);
    // Without a previous response of this variant, whatever the key holds belongs to other requests.
    if (!this.previous) this.load.skip();
  }
}
