import type { Boundary, EntryOptions } from "../contract/api.ts";
import { assertOption, failure } from "../contract/error.ts";
import { demandOrder, windowOf } from "./settings.ts";

// Checks of what a call is given. They throw, and the method turns that into its `err`.

/** `EntryOptions`, checked and in milliseconds. */
export interface EntrySettings {
  fresh?: number | Boundary | undefined;
  stale?: number | Boundary | undefined;
  tags?: readonly string[] | undefined;
  /** The entry's own `staleIfError`. Only the HTTP cache gives one. */
  kept?: number | undefined;
}

/** The member of `EntryOptions` that gives `EntrySettings.kept`. A symbol, so that it is no public option. */
export const ENTRY_STALE_IF_ERROR = Symbol.for("cairn-cache.kept");

export function keyOf(key: unknown): string {
  if (typeof key === "number") return `${key}`;
  assertOption(typeof key === "string", "a key", "a string or a number");
  if (key.length > 65_536) throw failure("limit", "A key may have 65,536 characters at most");
  return key;
}

export function listOf<T>(list: readonly T[], name: string): T[] {
  assertOption(Array.isArray(list), name, "an array");
  return [...list];
}

export function tagsOf(tags: readonly string[]): string[] {
  const distinct = [...new Set(listOf(tags, "tags"))];
  for (const tag of distinct) assertOption(typeof tag === "string", "a tag", "a string");
  if (distinct.length > 128) throw failure("limit", "There may be 128 tags at most");
  return distinct;
}

const NO_TERMS: EntrySettings = {};

/** Checks `options` and lays them over `base`: windows replace, tags add. */
export function entrySettingsOf(options: EntryOptions | undefined, base = NO_TERMS): EntrySettings {
  if (!options) return base;
  assertOption(typeof options === "object", "the options", "an object such as { fresh, stale }");
  const fresh = options.fresh === undefined ? undefined : windowOf(options.fresh, "fresh");
  const stale = options.stale === undefined ? undefined : windowOf(options.stale, "stale");
  demandOrder(fresh, stale);
  return {
    fresh: fresh ?? base.fresh,
    stale: stale ?? base.stale,
    kept: (options as { [ENTRY_STALE_IF_ERROR]?: number })[ENTRY_STALE_IF_ERROR] ?? base.kept,
    tags: options.tags ? tagsOf([...(base.tags ?? []), ...listOf(options.tags, "tags")]) : base.tags,
  };
}
