import { contentsOf, staleEndOf } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import type { Entry } from "../contract/store.ts";
import { type Flight, isWanted } from "./flights.ts";
import { type BoundNamespace, invalidationLogOf, report } from "./scope.ts";
import type { Slot } from "./slots.ts";

// What follows the failed load of a key that has an entry: a pause, and perhaps that entry as the answer.

const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 60_000;
const MAX_PAUSED_KEYS = 10_000;

/** Whether the origin is being spared loads of this key. */
export const isPaused = ({ state: { backoff } }: BoundNamespace, slot: Slot, now: number) =>
  backoff.size > 0 && now < (backoff.get(slot.id)?.[1] ?? 0);

/** Whether `staleIfError` still allows an entry. */
export const mayFallBackOn = ({ settings }: BoundNamespace, entry: Entry<unknown>, now: number) =>
  now < Math.min(entry.staleUntil, staleEndOf(entry) + settings.staleIfError);

/** Pauses the loads of these keys, falls back on their entries, and reports what no caller will see. */
export async function recover(scope: BoundNamespace, failed: Flight[]): Promise<void> {
  const { backoff } = scope.state;
  const verdicts = await invalidationLogOf(scope)?.check(
    failed.map(({ slot, previous }) => ({ key: slot.key, contents: contentsOf(previous as Entry<unknown>) })),
  );
  const now = Date.now();
  const unseen = new Set<CacheError | undefined>();
  failed.forEach((flight, at) => {
    const { id } = flight.slot;
    if (isWanted(flight)) {
      const pause = Math.min((backoff.get(id)?.[0] ?? FIRST_PAUSE / 2) * 2, LONGEST_PAUSE);
      backoff.delete(id);
      backoff.set(id, [pause, now + pause]);
      if (backoff.size > MAX_PAUSED_KEYS) backoff.delete(backoff.keys().next().value as string);
      if (verdicts?.[at] !== "invalid" && mayFallBackOn(scope, flight.previous as Entry<unknown>, now))
        flight.entry = flight.previous;
    }
    if (flight.cause === "due" || (flight.entry && flight.cause === "miss")) unseen.add(flight.err);
  });
  for (const err of unseen) report(scope, err);
}
