import { staleEndOf } from "../contract/envelope.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { mayFallBackOn } from "../engine/index.ts";
import type { Judged } from "./standing.ts";

/** What a read would make of an entry at `now`. */
export function stateOf(scope: BoundNamespace, { entry, standing }: Judged, now: number) {
  if (standing === "invalidated" || standing === "unproven") return standing;
  if (now < staleEndOf(entry)) return now < entry.freshUntil ? "fresh" : "stale";
  return mayFallBackOn(scope, entry, now) ? "kept" : "dead";
}
