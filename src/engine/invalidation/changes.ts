import type { Selector } from "../../contract/api.ts";
import { assertOption, failure } from "../../contract/error.ts";
import { keyOf, tagsOf } from "../arguments.ts";
import { compileGlob } from "./glob.ts";

// A change is a line of text that says which entries are out of date. Coordinators store these lines, so their
// form is a stored format. The first letter gives the kind:
//
//   k<key>    The key was written or removed.
//   e<key>    The key was expired.
//   t<tag>    The tag was invalidated.
//   s<tag>    The tag was expired, which is a soft invalidation.
//   r<json>   A rule: a selection that no single key or tag can stand for, such as a prefix.
//
// A reader finds the first four by their text. It has to test its entry against every rule.

export const KEY_CHANGED = "k";
export const KEY_EXPIRED = "e";
export const TAG_INVALIDATED = "t";
export const TAG_EXPIRED = "s";
export const RULE = "r";

const MAX_PATTERN_LENGTH = 1024;

/** What follows the letter of a rule. `tags` selects the entries that have all of them. */
interface RuleFields {
  prefix?: string;
  pattern?: string;
  tags?: readonly string[];
  /** The entries are only expired. A release that does not know this member drops them, which is safe. */
  soft?: true;
}

/** A rule that is ready to be applied. */
export interface Rule {
  /** The text that it was made of. */
  change: string;
  onlyExpires: boolean;
  selects(key: string, tags: readonly string[]): boolean;
}

export const isRule = (change: string): boolean => change[0] === RULE;

export function compileRule(change: string): Rule {
  const { prefix = "", pattern, tags: required, soft }: RuleFields = JSON.parse(change.slice(1));
  let selects: Rule["selects"] = (key) => key.startsWith(prefix);
  if (required) selects = (_key, tags) => required.every((tag) => tags.includes(tag));
  else if (pattern !== undefined) selects = compileGlob(pattern);
  return { change, selects, onlyExpires: soft === true };
}

/** Every change but a rule that can bear on an entry with this key and these tags. */
export const changesNaming = (key: string, tags: readonly string[] = []): string[] => [
  KEY_CHANGED + key,
  KEY_EXPIRED + key,
  ...tags.flatMap((tag) => [TAG_INVALIDATED + tag, TAG_EXPIRED + tag]),
];

/** The changes that a selector stands for. Throws if it is not a selector. */
export function changesOf(selector: Selector, effect: "invalidate" | "expire" = "invalidate"): string[] {
  const { tags, match = "any", prefix, pattern } = (selector ?? {}) as RuleFields & { match?: string };
  const given = [tags, prefix, pattern].filter((part) => part !== undefined);
  assertOption(
    given.length === 1 && (match === "any" || match === "all"),
    "a selector of keys",
    'one of { tags, match?: "any" | "all" }, { prefix } and { pattern }',
  );
  const isSoft = effect === "expire";
  const rule = (fields: RuleFields) => [RULE + JSON.stringify(isSoft ? { ...fields, soft: true } : fields)];

  if (prefix !== undefined) return rule({ prefix: keyOf(prefix) });
  if (pattern !== undefined) {
    const text = keyOf(pattern);
    if (text.length > MAX_PATTERN_LENGTH)
      throw failure("limit", "A pattern may have 1,024 characters at most");
    return rule({ pattern: text });
  }
  const distinct = tagsOf(tags as string[]);
  if (match === "all" && distinct.length > 1) return rule({ tags: distinct });
  return distinct.map((tag) => (isSoft ? TAG_EXPIRED : TAG_INVALIDATED) + tag);
}
