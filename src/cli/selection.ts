import type { Selector } from "../contract/api.ts";
import { contentsOf } from "../contract/envelope.ts";
import type { Listed } from "../contract/store.ts";
import { ChangeLog, changesOf } from "../engine/index.ts";
import type { Values } from "./options.ts";
import { expectUsage, Problem } from "./problem.ts";
import { storedNameOf } from "./target.ts";
import { fromShown, shown } from "./text.ts";

/** The stored names of the namespaces on a command line. */
export function storedNamesOf(names: string[], { "namespace-version": version }: Values): string[] {
  expectUsage(names.length || version === undefined, "--namespace-version needs a namespace.");
  return names.map((name) => storedNameOf(fromShown(name), version));
}

/** The selector that the options give, if any. `--all` is the empty prefix. */
export function selectorOf({ tag: tags, match, prefix, pattern, all }: Values): Selector | undefined {
  expectUsage(!match || tags, "--match needs --tag.");
  expectUsage(!match || match === "any" || match === "all", "--match must be any or all.");
  const [selector, other] = [
    tags && { tags: tags.map(fromShown), match: match as "any" | "all" | undefined },
    prefix && { prefix: fromShown(prefix) },
    pattern && { pattern: fromShown(pattern) },
    all && { prefix: "" },
  ].filter((given) => !!given);
  expectUsage(!other, "Select by one of tags, a prefix, a pattern and everything.");
  try {
    if (selector) changesOf(selector);
  } catch (thrown) {
    throw new Problem("usage", `${(thrown as Error).message}.`);
  }
  return selector;
}

/** Whether an entry is one of those that `invalidate` would drop. */
export function testOf(selector: Selector): (listed: Listed) => boolean {
  const log = new ChangeLog();
  for (const change of changesOf(selector)) log.add(change, 1);
  return ({ key, entry }) =>
    log.lastKnown(key, { value: undefined, tags: contentsOf(entry).tags, seq: 0 }) === "invalid";
}

/** A selector in words. */
export function describe(selector: Selector): string {
  if ("tags" in selector) {
    return `the entries tagged ${selector.tags.map(shown).join(selector.match === "all" ? " and " : " or ")}`;
  }
  if ("pattern" in selector) return `the keys that match ${shown(selector.pattern)}`;
  return selector.prefix ? `the keys that start with ${shown(selector.prefix)}` : "every entry";
}
