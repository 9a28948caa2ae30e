import { type Contents, contentsOf } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import type { KeyState } from "../key-state.ts";
import { type BoundNamespace, invalidationLogOf } from "../namespace.ts";
import type { Validity } from "./validity.ts";

// How the engine asks whether an entry is still valid. These functions differ only in how recent the answer must be,
// and in whether they may wait for it. `validityOf` gives the answer itself.

/** Answers without waiting: whether a call that starts at `now` may serve the entry, or `undefined` if the coordinator must be asked. */
export function checkNow(
  ns: BoundNamespace,
  key: string,
  contents: Contents,
  now: number,
): Validity | undefined {
  const log = invalidationLogOf(ns);
  return log ? log.checkNow(key, contents, now) : "valid";
}

/**
 * As `checkNow`, for the entry of each of `keys` that has one, but it asks the coordinator where it must. It gives
 * nothing if the namespace has never had an invalidation, and otherwise a promise that never rejects.
 */
export function check(
  ns: BoundNamespace,
  keys: { state: KeyState }[],
  entries: (Entry<unknown> | undefined)[],
): Promise<(Validity | undefined)[]> | undefined {
  const log = invalidationLogOf(ns);
  if (!log || !entries.some(Boolean)) return undefined;
  const toCheck = keys.flatMap(({ state: { key } }, at) =>
    entries[at] ? { key, contents: contentsOf(entries[at]) } : [],
  );
  return Promise.resolve(log.check(toCheck)).then((validities) => {
    let next = 0;
    return entries.map((entry) => entry && validities[next++]);
  });
}

/** What this isolate has heard so far, however long ago, or `undefined` if that settles nothing. */
export function lastKnown(ns: BoundNamespace, key: string, contents: Contents): Validity | undefined {
  const log = invalidationLogOf(ns);
  return log ? log.lastKnown(key, contents) : "valid";
}

/** Whether a value that is being loaded is already known to be out of date. */
export const isInvalidOrExpired = (ns: BoundNamespace, key: string, contents: Contents): boolean =>
  (lastKnown(ns, key, contents) ?? "valid") !== "valid";
