import type { Contents, LogPosition } from "../../contract/envelope.ts";
import { KEY_CHANGED, KEY_EXPIRED, type Rule, TAG_EXPIRED, TAG_INVALIDATED } from "./changes.ts";

/**
 * What the changes since an entry was loaded mean for it. A `valid` entry is served. An `expired` one is served
 * as a stale entry, whatever its deadlines say. An `invalid` one is never served.
 */
export type Validity = "valid" | "expired" | "invalid";

/** A rule, and the position in the log at which it was last recorded. */
export interface LoggedRule extends Rule {
  seq: number;
}

/** Some changes and their positions: this isolate's log, or a coordinator's answer about a few entries. */
export interface KnownChanges {
  /** The position at which a key or tag last changed, or 0. `kind` is a letter from `changes.ts`. */
  positionOf(kind: string, name: string): number;
  rules(): Iterable<LoggedRule>;
}

/** The part of a log that is remembered: every change after position `floor`, up to position `seq`. */
export interface LogRange {
  epoch: string | undefined;
  floor: number;
  seq: number;
}

/** Whether a log has every change that was made since this position, so that it can vouch for an entry. */
export function reachesBackTo(log: LogRange, { epoch, seq = 0 }: LogPosition): boolean {
  // @safeguard lookup-compares-epochs
  const isSameHistory = epoch === log.epoch;
  // @safeguard lookup-minds-the-floor
  const isRemembered = seq >= log.floor;
  return isSameHistory && isRemembered && seq <= log.seq;
}

/**
 * Says whether an entry is still valid. Every reader and every tool gets that answer from here.
 *
 * @param since The position that the entry is known to be valid at. `changes` must hold every later change
 * that bears on the entry.
 */
export function validityOf(
  key: string,
  { tags = [] }: Pick<Contents, "tags">,
  since: number,
  changes: KnownChanges,
): Validity {
  if (changes.positionOf(KEY_CHANGED, key) > since) return "invalid";
  // @safeguard expire-reaches-the-fleet
  let isExpired = changes.positionOf(KEY_EXPIRED, key) > since;
  for (const tag of tags) {
    if (changes.positionOf(TAG_INVALIDATED, tag) > since) return "invalid";
    // @safeguard expired-tag-is-stale
    isExpired ||= changes.positionOf(TAG_EXPIRED, tag) > since;
  }
  for (const rule of changes.rules()) {
    if (rule.seq <= since || !rule.selects(key, tags)) continue;
    if (!rule.onlyExpires) return "invalid";
    // @safeguard soft-rule-is-stale
    isExpired = true;
  }
  return isExpired ? "expired" : "valid";
}

/** Of two answers about one entry, the one that allows less. */
export const worseOf = (first: Validity, second: Validity): Validity =>
  first === "invalid" || second === "valid" ? first : second;
