import { contentsOf } from "../contract/envelope.ts";
import type { Entry } from "../contract/store.ts";
import { findingOf, isUsable } from "./entries.ts";
import { type Finding, NOTHING_FOUND } from "./finding.ts";
import { checkNow } from "./invalidation/check.ts";
import type { Flight, KeyState } from "./key-state.ts";
import type { BoundNamespace } from "./namespace.ts";
import { isDueForRecheck } from "./policies/recheck.ts";

/** What the first tier gave without waiting: an entry, `"miss"`, or `"not asked"` if it cannot answer in that way. */
export type MemoryAnswer = Entry<unknown> | "miss" | "not asked";

/** One key of a call, and what has been found for it so far. Each step of the read gives a new one. */
export interface KeyRead {
  readonly state: KeyState;
  readonly found: Finding;
  /** What memory gave. It is `"judged"` if that was an entry which could be judged at once, with the result in `found`. */
  readonly inMemory: MemoryAnswer | "judged";
  /** The key's `writeCount` when the call began. */
  readonly writesAtStart: number;
  /** A load that had ended before the call began, and so is too old to answer it. */
  readonly ignoredFlight: Flight | undefined;
}

export function peekMemory({ memory, storedAs }: BoundNamespace, key: string): MemoryAnswer {
  try {
    return memory ? (memory.get(storedAs, key) ?? "miss") : "not asked";
  } catch {
    // The tier is asked again in the ordinary way, which deals with its failure.
    return "not asked";
  }
}

/** Starts the read of a key with what memory gave. The read holds the key's state until `endRead`. */
export function beginRead(ns: BoundNamespace, key: string, inMemory: MemoryAnswer, now: number): KeyRead {
  const judged = typeof inMemory === "string" ? undefined : judgeWithoutWaiting(ns, key, inMemory, now);
  const state = ns.isolate.keys.hold(ns.id, key, now);
  return {
    state,
    found: judged ?? NOTHING_FOUND,
    inMemory: judged ? "judged" : inMemory,
    writesAtStart: state.writeCount,
    ignoredFlight: state.unstoredLoad,
  };
}

export const endRead = (ns: BoundNamespace, read: KeyRead): void => ns.isolate.keys.release(read.state);

/** Whether memory has given all that it has for the key, so that the search can go on below it. */
export const isDoneWithMemory = ({ inMemory }: KeyRead): boolean =>
  inMemory === "miss" || inMemory === "judged";

export function withFinding(read: KeyRead, found: Finding): KeyRead {
  if (found === read.found) return read;
  const { state, inMemory, writesAtStart, ignoredFlight } = read;
  return { state, found, inMemory, writesAtStart, ignoredFlight };
}

/** All of `reads`, with what flights have found for `some` of them. `some` must be in the order of `reads`. */
export function withResults(
  reads: KeyRead[],
  some: KeyRead[],
  { findings }: { findings: Finding[] },
): KeyRead[] {
  let next = 0;
  return reads.map((read) => (read === some[next] ? withFinding(read, findings[next++] as Finding) : read));
}

export const wasWrittenMeanwhile = (read: KeyRead): boolean => read.state.writeCount !== read.writesAtStart;

/**
 * Takes account of a write that came while the call waited. The old entry is then no fallback any more. If the tiers
 * gave no answer, the written entry becomes the answer, because a load would replace it with an older value.
 */
export function withLatestWrite(ns: BoundNamespace, read: KeyRead, now: number): KeyRead {
  if (!wasWrittenMeanwhile(read)) return read;
  const { state, found } = read;
  if (found.entry) return withFinding(read, { ...found, previous: undefined });
  const written = judgeWithoutWaiting(ns, state.key, state.latestEntry, now);
  return withFinding(read, { ...written, err: found.err });
}

/** What an entry at hand is good for, or `undefined` if the coordinator or a shared tier must be asked first. */
function judgeWithoutWaiting(
  ns: BoundNamespace,
  key: string,
  entry: unknown,
  now: number,
): Finding | undefined {
  if (!isUsable(entry, now, ns.allowsDependentEntries)) return NOTHING_FOUND;
  const contents = contentsOf(entry);
  const validity = isDueForRecheck(contents, now) ? undefined : checkNow(ns, key, contents, now);
  return validity && findingOf(entry, 0, validity, now);
}
