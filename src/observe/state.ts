import { staleEndOf } from "../contract/envelope.ts";
import { type BoundNamespace, mayFallBackOn } from "../engine/index.ts";
import type { CheckedEntry } from "./check-entries.ts";

/** What a read would make of an entry at `now`. `TierInspection` explains each state. */
export function stateOf(ns: BoundNamespace, { entry, status }: CheckedEntry, now: number) {
  if (status === "invalidated" || status === "unproven") return status;
  if (now < staleEndOf(entry)) return now < entry.freshUntil ? "fresh" : "stale";
  return mayFallBackOn(ns, entry, now) ? "kept" : "dead";
}
