import type { RequestState } from "./request-state.ts";
import type { VariantKey } from "./variant-key.ts";

// Waiting for another request's load is in vain where responses are not shared. So an isolate remembers such
// keys. Requests for one then do not queue: one at a time tries to fill it, and the rest go to the handler.

/** A request that was filling a key and has not finished after this long has died. */
const LONGEST_FILL = 30_000;

export interface UnsharedHint {
  /** The fewest credentials whose response was not shared. Requests with fewer may still share theirs. */
  credentials: number;
  /** Until then a request is trying to fill the key. */
  busyUntil: number;
}

export const unsharedHintOf = ({ cache }: RequestState, { key }: VariantKey) =>
  cache.hints.get<UnsharedHint>(`u${key}`);

/** Whether the response to this request will probably be its own. */
export const isUnshared = (state: RequestState, variantKey: VariantKey): boolean =>
  (unsharedHintOf(state, variantKey)?.credentials ?? Infinity) <= state.credentials;

export function markUnshared(state: RequestState, variantKey: VariantKey): void {
  const { cache, credentials } = state;
  if (!isUnshared(state, variantKey))
    cache.hints.set<UnsharedHint>(`u${variantKey.key}`, { credentials, busyUntil: 0 });
}

export const markShared = ({ cache }: RequestState, { key }: VariantKey): void =>
  cache.hints.delete(`u${key}`);

/** Keeps requests from starting a load of their own during `work`, which would make its load unwanted. */
export function markBusy(hint: UnsharedHint, work: Promise<unknown> | undefined): void {
  hint.busyUntil = Date.now() + LONGEST_FILL;
  work?.then(() => {
    hint.busyUntil = 0;
  });
}
