import type { RequestState } from "./request-state.ts";
import type { VariantKey } from "./variant-key.ts";

// Nothing shows that a request is a long poll until its handler answers. So a request waits for another's load for
// `bodyTimeout` at most, and then calls the handler itself. It waits longer only when an old response will stand in
// if that load fails, because a handler that hangs would give it nothing better.

const hintKey = ({ key }: VariantKey) => `stand-in ${key}`;

/** Remembers until when an old response can stand in for the load of this key that is starting. */
export function markStandIn({ cache }: RequestState, variantKey: VariantKey, until: number): void {
  if (Date.now() < until) cache.hints.set(hintKey(variantKey), until);
  else cache.hints.delete(hintKey(variantKey));
}

/** Ends the request's current wait once it has lasted too long. Calling the result cancels the limit. */
export function limitWait(state: RequestState, variantKey: VariantKey): () => void {
  const { hints, rules } = state.cache;
  const giveUp = () => {
    const standInUntil = hints.get<number>(hintKey(variantKey)) ?? 0;
    if (Date.now() >= standInUntil) state.stopWaiting?.();
  };
  const timer = setTimeout(giveUp, rules.bodyTimeout);
  return () => clearTimeout(timer);
}
