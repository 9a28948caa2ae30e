import type { CacheEvent } from "../contract/api.ts";
import type { CacheError } from "../contract/error.ts";
import type { BoundNamespace } from "./namespace.ts";

type WithoutNamespace<TEvent> = TEvent extends unknown ? Omit<TEvent, "namespace"> : never;

/** Tells `onEvent`. */
export function emit(ns: BoundNamespace, event: WithoutNamespace<CacheEvent>): void {
  const named = { namespace: ns.name, ...event };
  ns.isolate.onEvent?.(ns.id, named);
  if (ns.settings.onEvent) callListener(ns.settings.onEvent, named);
}

/** Tells `onError` of a failure that no caller sees. */
export function report(ns: BoundNamespace, err: CacheError | undefined): void {
  if (!err) return;
  const { onError } = ns.settings;
  // The failures that opened a circuit were logged. The calls that it refuses would flood the log.
  if (onError || err.code !== "circuit_open") callListener(onError ?? console.error, err);
  emit(ns, { type: "error", err });
}

/** A call has one `err`. This gives the first of several failures, and reports the others. */
export function firstFailure(ns: BoundNamespace, errs: (CacheError | undefined)[]): CacheError | undefined {
  const [first, ...others] = new Set(errs.filter(Boolean));
  for (const err of others) report(ns, err);
  return first;
}

/** Calls a user's listener, which may throw or reject without harm. */
async function callListener<T>(listener: (news: T) => unknown, news: T): Promise<void> {
  try {
    await listener(news);
  } catch {
    // There is nobody left to tell.
  }
}
