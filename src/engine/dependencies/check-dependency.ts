import type { Contents, Dependency, LogPosition } from "../../contract/envelope.ts";
import type { EntryToCheck, InvalidationLog } from "../invalidation/log.ts";
import { type Validity, worseOf } from "../invalidation/validity.ts";

// A dependency is checked as the inner entries themselves would be: by their keys and tags, against the inner
// namespace's log, from the position at which they were read. No inner entry has to be fetched for that.

/** The position up to which each dependency has been found valid, so that a hit need not look at a change twice. */
const validAt = new WeakMap<Dependency, number>();

/** Stands for the whole namespace. No change is looked for under this key; only the log's position matters. */
const ANY_KEY = "";

/** As `InvalidationLog.lastKnown`. */
export function lastKnownOfDependency(log: InvalidationLog, dependency: Dependency): Validity | undefined {
  const position = log.position();
  if (isUnchanged(dependency, position)) return log.lastKnown(ANY_KEY, contentsAt(position));
  if (!dependency.entries) return position.epoch === dependency.epoch ? "invalid" : undefined;

  const validity = worstOf(entriesOf(dependency).map(({ key, contents }) => log.lastKnown(key, contents)));
  if (validity === "valid" && position.epoch === dependency.epoch) validAt.set(dependency, position.seq ?? 0);
  return validity;
}

/** As `InvalidationLog.checkNow`. */
export function checkDependencyNow(
  log: InvalidationLog,
  dependency: Dependency,
  now: number,
): Validity | undefined {
  const position = log.position();
  const known = isUnchanged(dependency, position) ? "valid" : lastKnownOfDependency(log, dependency);
  if (known === undefined || known === "invalid") return known;
  // What is known may be relied on if the log would vouch for a value that was loaded at its present position.
  const ofLog = log.checkNow(ANY_KEY, contentsAt(position), now);
  return ofLog && worseOf(known, ofLog);
}

/** As `InvalidationLog.check`. */
export async function checkDependency(log: InvalidationLog, dependency: Dependency): Promise<Validity> {
  const validity = worstOf(await log.check(entriesOf(dependency))) ?? "invalid";
  if (dependency.entries) return validity;
  // Asking has brought the log up to date. The namespace is unchanged only if nothing has been added to it.
  return (log.position().seq ?? 0) > (dependency.seq ?? 0) ? "invalid" : validity;
}

/** The answer that allows least. One that is unknown makes the whole unknown, unless another is invalid. */
export function worstOf(validities: (Validity | undefined)[]): Validity | undefined {
  if (validities.includes("invalid")) return "invalid";
  if (validities.includes(undefined)) return undefined;
  return validities.includes("expired") ? "expired" : "valid";
}

export const contentsAt = ({ epoch, seq }: LogPosition, tags?: Contents["tags"]): Contents => ({
  value: undefined,
  tags,
  epoch,
  seq,
});

function isUnchanged(dependency: Dependency, { epoch, seq = 0 }: LogPosition): boolean {
  if (epoch === undefined || epoch !== dependency.epoch) return false;
  return seq <= (dependency.seq ?? 0) || seq <= (validAt.get(dependency) ?? -1);
}

function entriesOf(dependency: Dependency): EntryToCheck[] {
  const position = { epoch: dependency.epoch, seq: validAt.get(dependency) ?? dependency.seq };
  const entries = dependency.entries ?? [{ key: ANY_KEY }];
  return entries.map(({ key, tags }) => ({ key, contents: contentsAt(position, tags) }));
}
