import { type Contents, contentsOf, type Envelope } from "../contract/envelope.ts";
import type { Entry, Store } from "../contract/store.ts";
import { isReadable } from "./entries.ts";
import { emit } from "./events.ts";
import { checkNow } from "./invalidation/check.ts";
import { type BoundNamespace, invalidationLogOf } from "./namespace.ts";
import { isDueForRecheck } from "./policies/recheck.ts";

/**
 * The engine's one fast path, which nearly every read takes. It gives the contents of an entry from memory if there
 * is nothing to do but return them. The general path would give the same answer, and a test compares the two.
 */
export function freshHit(ns: BoundNamespace, key: string, entry: Entry<unknown>): Contents | undefined {
  const now = Date.now();
  if (!(now < entry.freshUntil && now < entry.staleUntil)) return undefined;
  const contents = contentsOf(entry);
  const hasEnvelope = contents !== entry;
  // Most hits end here. The rest is in a function of its own, so that the compiler can inline this much.
  if (!hasEnvelope && !invalidationLogOf(ns) && !ns.settings.onEvent) return contents;
  return announceIfServable(ns, key, contents, hasEnvelope, now) ? contents : undefined;
}

function announceIfServable(
  ns: BoundNamespace,
  key: string,
  contents: Contents,
  hasEnvelope: boolean,
  now: number,
) {
  if (hasEnvelope) {
    const isDue = now >= (contents.due ?? Infinity) || isDueForRecheck(contents, now);
    if (isDue || !isReadable(contents as Envelope, ns.allowsDependentEntries)) return false;
  }
  if (checkNow(ns, key, contents, now) !== "valid") return false;
  if (ns.settings.onEvent)
    emit(ns, { type: "hit", key, tier: (ns.stores[0] as Store).name, status: "fresh" });
  return true;
}
