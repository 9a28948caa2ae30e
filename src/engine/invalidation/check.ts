import { type Contents, contentsOf } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { type BoundNamespace, invalidationLogOf } from "../namespace.ts";
import type { Validity } from "./validity.ts";

// How the engine asks whether an entry is still valid. The three functions differ only in how recent the answer
// must be, and in whether they may wait for it. `validityOf` gives the answer itself.

/** Whether a call that starts at `now` may serve the entry, or `undefined` if the coordinator must be asked. */
export function checkNow(
  ns: BoundNamespace,
  key: string,
  contents: Contents,
  now: number,
): Validity | undefined {
  const log = invalidationLogOf(ns);
  return log ? log.checkNow(key, contents, now) : "valid";
}

/** As `checkNow`, for several entries, but it asks the coordinator where it must. It never rejects. */
export function check(
  ns: BoundNamespace,
  entries: { key: string; entry: Entry<unknown> }[],
): Validity[] | Promise<Validity[]> {
  const log = invalidationLogOf(ns);
  if (!log) return entries.map(() => "valid");
  return log.check(entries.map(({ key, entry }) => ({ key, contents: contentsOf(entry) })));
}

/** What this isolate has heard so far, however long ago, or `undefined` if that settles nothing. */
export function lastKnown(ns: BoundNamespace, key: string, contents: Contents): Validity | undefined {
  const log = invalidationLogOf(ns);
  return log ? log.lastKnown(key, contents) : "valid";
}

/** Whether a value that is being loaded is already known to be out of date. */
export const isOutdated = (ns: BoundNamespace, key: string, contents: Contents): boolean =>
  (lastKnown(ns, key, contents) ?? "valid") !== "valid";
