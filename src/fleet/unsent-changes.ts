import { BoundedMap } from "../contract/bounded-map.ts";

/** How many failed changes an isolate keeps for each namespace. The oldest are dropped. */
const MAX_KEPT = 1000;
/** How much is sent again at a time, so that old changes never make a request too large. */
const MAX_CHARACTERS = 100_000;

/**
 * The changes that could not be recorded, and are to be sent again. Recording a change late, or twice, is safe:
 * at worst it drops an entry that was loaded in between.
 */
export class UnsentChanges {
  readonly #changes = new BoundedMap<string, true>(MAX_KEPT);
  /** When sending them again last failed. */
  failedAt = -Infinity;

  get isEmpty(): boolean {
    return this.#changes.size === 0;
  }

  keep(changes: string[]): void {
    for (const change of changes) this.#changes.set(change, true);
  }

  /** Takes out up to `count` of the oldest. The caller gives them back to `keep` if it fails to record them. */
  take(count = MAX_KEPT): string[] {
    const taken: string[] = [];
    let characters = 0;
    for (const change of this.#changes.keys()) {
      characters += change.length;
      if (taken.length >= count || characters > MAX_CHARACTERS) break;
      taken.push(change);
    }
    for (const change of taken) this.#changes.delete(change);
    return taken;
  }
}
