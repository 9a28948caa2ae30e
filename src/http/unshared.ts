import type { RequestState } from "./request-state.ts";
import type { VariantKey } from "./variant-key.ts";

// Where responses are private, a request gains nothing by waiting for another's load. So an isolate remembers such
// keys, and requests for them do not queue. One at a time still tries to fill the key, in case its responses have
// become shareable, and the rest go straight to the handler.

/** A request that was filling a key and has not finished after this long is taken to have died. */
const LONGEST_FILL = 30_000;

export interface UnsharedHint {
  /** The fewest credentials whose response was not shared. Requests with fewer may still share theirs. */
  credentials: number;
  /** Until this time, a request is trying to fill the key. */
  busyUntil: number;
}

const hintKey = ({ key }: VariantKey) => `unshared ${key}`;

export const unsharedHintOf = ({ cache }: RequestState, variantKey: VariantKey) =>
  cache.hints.get<UnsharedHint>(hintKey(variantKey));

/** Whether the response to this request will probably be its own. */
export function isUnshared(state: RequestState, variantKey: VariantKey): boolean {
  const hint = unsharedHintOf(state, variantKey);
  return !!hint && hint.credentials <= state.credentials;
}

export function markUnshared(state: RequestState, variantKey: VariantKey): void {
  if (isUnshared(state, variantKey)) return;
  state.cache.hints.set<UnsharedHint>(hintKey(variantKey), { credentials: state.credentials, busyUntil: 0 });
}

export function markShared({ cache }: RequestState, variantKey: VariantKey): void {
  cache.hints.delete(hintKey(variantKey));
}

/** Keeps other requests from loading the key during `loading`. The engine would store only the newest of their loads. */
export function markBusy(hint: UnsharedHint, loading: Promise<unknown> | undefined): void {
  hint.busyUntil = Date.now() + LONGEST_FILL;
  loading?.then(() => {
    hint.busyUntil = 0;
  });
}
