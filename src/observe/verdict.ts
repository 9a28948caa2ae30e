import type { Selector } from "../contract/api.ts";
import {
  changesNaming,
  type EntryToCheck,
  type KnownChanges,
  type LoggedRule,
  reachesBackTo,
  TAG_EXPIRED,
  TAG_INVALIDATED,
  type Validity,
  validityOf,
} from "../engine/index.ts";
import type { History } from "./history.ts";

/**
 * The change that has dropped an entry, or has made it stale.
 *
 * @example
 * const cause: Cause = { type: "tag", tag: "sale", dependency: { namespace: "price", key: "tea" } };
 */
export interface Cause {
  /**
   * - `key`: a `set`, `remove` or `expire` of the key.
   * - `tag`: an `invalidate` or `expire` of `tag`.
   * - `rule`: one with a prefix, a pattern or `match: "all"`.
   * - `clear`: the whole namespace was dropped.
   * - `unknown`: only the `dependency` can be named.
   */
  type: "key" | "tag" | "rule" | "clear" | "unknown";
  tag?: string;
  /** That of a rule. */
  selector?: Selector;
  /**
   * Present if the change did not name the entry itself, but one that it was built from. There is no `key` if the
   * entry depends on the whole namespace.
   */
  dependency?: { namespace: string; key?: string };
}

/** What a history says of an entry. A reader takes an `unproven` one for invalid, though no change is known to name it. */
export interface Verdict {
  validity: Validity | "unproven";
  cause?: Cause | undefined;
}

export const VALID: Verdict = { validity: "valid" };
export const UNPROVEN: Verdict = { validity: "unproven" };

const WORST_FIRST: Verdict["validity"][] = ["invalid", "unproven", "expired", "valid"];

/** The verdict that allows least. Of two that are alike, the first is kept. */
export const worseVerdict = (first: Verdict, second: Verdict): Verdict =>
  WORST_FIRST.indexOf(second.validity) < WORST_FIRST.indexOf(first.validity) ? second : first;

/** What the changes since an entry was loaded mean for it. */
export function verdictOf(entry: EntryToCheck, history: History): Verdict {
  const { epoch, seq = 0 } = entry.contents;
  if (epoch !== history.epoch || seq > history.seq) return UNPROVEN;
  const verdict = verdictSince(seq, entry, history);
  // A history that has dropped its oldest changes can still show that an entry is invalid, but not that it is valid.
  return reachesBackTo(history, entry.contents) ? verdict : worseVerdict(verdict, UNPROVEN);
}

/** What the changes that a history still holds after position `since` mean for an entry. */
export function verdictSince(since: number, { key, contents }: EntryToCheck, history: History): Verdict {
  const validity = validityOf(key, contents, since, history);
  if (validity === "valid") return VALID;

  // The engine says whether an entry is valid, and not why. So it is shown one change at a time.
  const isEnough = (only: KnownChanges) => validityOf(key, contents, since, only) === validity;
  for (const change of changesNaming(key, contents.tags)) {
    const positionOf = (kind: string, name: string) =>
      kind + name === change ? history.positionOf(kind, name) : 0;
    if (isEnough({ positionOf, rules: () => [] })) return { validity, cause: causeOfName(change) };
  }
  const rule = [...history.rules()].find((each) => isEnough({ positionOf: () => 0, rules: () => [each] }));
  return { validity, cause: rule && causeOfRule(rule) };
}

function causeOfName(change: string): Cause {
  const isTag = change[0] === TAG_INVALIDATED || change[0] === TAG_EXPIRED;
  return isTag ? { type: "tag", tag: change.slice(1) } : { type: "key" };
}

function causeOfRule({ change, selects, onlyExpires }: LoggedRule): Cause {
  // Only a rule that selects everything selects both the empty key and another.
  if (!onlyExpires && selects("", []) && selects("a", [])) return { type: "clear" };
  const { prefix = "", pattern, tags } = JSON.parse(change.slice(1));
  if (tags) return { type: "rule", selector: { tags, match: "all" } };
  return { type: "rule", selector: pattern === undefined ? { prefix } : { pattern } };
}
