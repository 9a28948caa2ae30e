import { idOf, type KeyState } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";

// When the load of a key fails and an old entry can answer in its place, the origin is spared: the key is not loaded
// again for a while. Each failure in a row doubles the pause, and any write of the key ends it.

const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 60_000;

export function isPaused({ isolate: { pauses } }: BoundNamespace, state: KeyState, now: number): boolean {
  return pauses.size > 0 && now < (pauses.get(idOf(state))?.endsAt ?? now);
}

export function pauseLoads({ isolate: { pauses } }: BoundNamespace, state: KeyState, now: number): void {
  const last = pauses.get(idOf(state));
  const length = last ? Math.min(last.length * 2, LONGEST_PAUSE) : FIRST_PAUSE;
  pauses.set(idOf(state), { length, endsAt: now + length });
}

export function endPause({ isolate: { pauses } }: BoundNamespace, state: KeyState): void {
  if (pauses.size) pauses.delete(idOf(state));
}
