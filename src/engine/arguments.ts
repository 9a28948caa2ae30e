import type { Boundary, EntryOptions } from "../contract/api.ts";
import { sharedByCopies } from "../contract/copies.ts";
import { milliseconds } from "../contract/duration.ts";
import type { Dependency } from "../contract/envelope.ts";
import { assertOption, failure } from "../contract/error.ts";
import type { Entry } from "../contract/store.ts";

// Checks of what a user gives. They throw, and the method that was called turns that into its `err`.

const MAX_KEY_LENGTH = 65_536;
const MAX_TAGS = 128;

/** A window: its length in milliseconds, or the function that gives its end. */
export type Window = number | Boundary;

/** The `EntryOptions` of a call, checked. A window that is left out is the namespace's. */
export interface EntrySettings {
  fresh?: Window | undefined;
  stale?: Window | undefined;
  tags?: readonly string[] | undefined;
  /** Replaces the namespace's `staleIfError` for this entry. Only the HTTP cache gives it. */
  staleIfError?: number | undefined;
  /** Present in a load that runs under `withDependencies`. */
  dependencies?: DependencySource | undefined;
}

/** The loader that a call was given, and what the call says about using it. */
export interface GivenLoader {
  load: (keyOrKeys: never, load: never) => unknown;
  /** Whether it takes a list of keys. */
  isBatch: boolean;
  /** Whether it is to be called even when the cached value is fresh. */
  isForced: boolean;
  entrySettings: EntrySettings;
}

export interface DependencySource {
  /** What a value that was just loaded depends on. `replaced` is the entry that it takes the place of. */
  dependenciesOf(key: string, replaced: Entry<unknown> | undefined): Dependency[] | undefined;
}

// The members of `EntryOptions` that give the last two settings. As symbols, they are no public options.
export const ENTRY_STALE_IF_ERROR = Symbol.for("cairn-cache.kept");
export const ENTRY_DEPENDENCIES = Symbol.for("cairn-cache.dependencies");

type PrivateOptions = { [ENTRY_STALE_IF_ERROR]?: number; [ENTRY_DEPENDENCIES]?: DependencySource };

const NO_SETTINGS: EntrySettings = {};

export function keyOf(key: unknown): string {
  if (typeof key === "number") return `${key}`;
  assertOption(typeof key === "string", "a key", "a string or a number");
  if (key.length > MAX_KEY_LENGTH) throw failure("limit", "A key may have 65,536 characters at most");
  return key;
}

/** A copy of a list, since its owner may change it while the call waits. */
export function listOf<T>(list: readonly T[], name: string): T[] {
  assertOption(Array.isArray(list), name, "an array");
  return [...list];
}

export function tagsOf(tags: readonly string[]): string[] {
  const distinct = [...new Set(listOf(tags, "tags"))];
  for (const tag of distinct) assertOption(typeof tag === "string", "a tag", "a string");
  if (distinct.length > MAX_TAGS) throw failure("limit", "There may be 128 tags at most");
  return distinct;
}

export const windowOf = (window: unknown, option: string): Window =>
  typeof window === "function" ? (window as Boundary) : milliseconds(window, option);

/** Checks `options` and lays them over `base`: windows replace those of `base`, and tags are added. */
export function entrySettingsOf(options: EntryOptions | undefined, base = NO_SETTINGS): EntrySettings {
  if (!options) return base;
  assertOption(typeof options === "object", "the options", "an object such as { fresh, stale }");
  const fresh = options.fresh === undefined ? undefined : windowOf(options.fresh, "fresh");
  const stale = options.stale === undefined ? undefined : windowOf(options.stale, "stale");
  warnIfReversed(fresh, stale);
  return {
    fresh: fresh ?? base.fresh,
    stale: stale ?? base.stale,
    tags: options.tags ? tagsOf([...(base.tags ?? []), ...listOf(options.tags, "tags")]) : base.tags,
    staleIfError: (options as PrivateOptions)[ENTRY_STALE_IF_ERROR] ?? base.staleIfError,
    dependencies: (options as PrivateOptions)[ENTRY_DEPENDENCIES] ?? base.dependencies,
  };
}

/**
 * `@unkey/cache` accepts a `fresh` that is longer than `stale`, and real applications have one. It is cut to `stale`
 * when an entry is made. Its author probably thinks that `stale` begins where `fresh` ends, so they are told once.
 */
export function warnIfReversed(fresh: Window | undefined, stale: Window | undefined): void {
  if (typeof fresh !== "number" || typeof stale !== "number" || fresh <= stale) return;
  const warnings = sharedByCopies("warnings.1", () => ({ hasWarned: false }));
  if (warnings.hasWarned) return;
  warnings.hasWarned = true;
  console.warn(`cairn-cache: fresh (${fresh} ms) is cut to stale (${stale} ms). Both count from the write.`);
}
