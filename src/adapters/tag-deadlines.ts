import { contentsOf } from "../contract/envelope.ts";
import type { Entry } from "../contract/store.ts";
import { type BoundNamespace, findEntries, report, write } from "../engine/index.ts";

// A soft invalidation may say for how long the old values can still be served. The log of changes holds no times, so
// that deadline is an entry of its own. Only a reader who has found an expired entry looks for it.

/** The 1 is the version of the stored value, which is a time in epoch milliseconds. */
const keyOf = (tag: string) => `deadline1:${tag}`;

/** Call it after the tags have been expired, so that the deadline's position is later than their entries'. */
export async function storeDeadline(ns: BoundNamespace, tags: string[], deadline: number, keepFor: number) {
  const values = new Map(tags.map((tag) => [keyOf(tag), deadline]));
  report(ns, await write(ns, "set", values, { fresh: keepFor, stale: keepFor }));
}

/** Whether one of the entry's tags, or of `readTags`, was expired after its load with a deadline that has passed. */
export async function isPastDeadline(
  ns: BoundNamespace,
  entry: Entry<unknown>,
  readTags: readonly string[] = [],
) {
  const { tags = [], seq = 0 } = contentsOf(entry);
  const quiet = { ...ns, settings: { ...ns.settings, onEvent: undefined } };
  const found = await findEntries(quiet, [...new Set([...tags, ...readTags])].map(keyOf));
  return found.some((stored) => {
    const deadline = stored && contentsOf(stored);
    return deadline && (deadline.seq ?? 0) > seq && (deadline.value as number) <= Date.now();
  });
}
