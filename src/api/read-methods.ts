import type { EntryOptions, Lookup } from "../contract/api.ts";
import { chunks } from "../contract/chunks.ts";
import { contentsOf, staleEndOf } from "../contract/envelope.ts";
import { assertOption, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import {
  type BoundNamespace,
  entrySettingsOf,
  type GivenLoader,
  type KeyRead,
  keyOf,
  listOf,
  NEVER,
  privateCopy,
  type ReadMethod,
} from "../engine/index.ts";

// The reading methods of a namespace all take the same path through the engine. They differ in the arguments that
// they accept, and in the result that they make of what was found.

/** A larger batch is read a part at a time, because each key takes about a kilobyte while its read is under way. */
const MAX_KEYS_AT_ONCE = 10_000;

export const GET: ReadMethod<unknown> = {
  givesValue: true,
  checkArguments: (key) => ({ keys: [keyOf(key)], loader: undefined }),
  resultOf: (ns, reads) => failureOf(reads) ?? { val: valueFound(ns, reads[0]) },
};

export const SWR: ReadMethod<unknown> = {
  givesValue: true,
  checkArguments: (key, loader, options) => ({ keys: [keyOf(key)], loader: loaderOf(loader, options) }),
  resultOf: GET.resultOf,
};

export const HAS: ReadMethod<boolean> = {
  givesValue: false,
  checkArguments: GET.checkArguments,
  resultOf: (ns, reads) => failureOf(reads) ?? { val: valueFound(ns, reads[0]) !== undefined },
};

export const LOOKUP: ReadMethod<Lookup<unknown>> = {
  givesValue: false,
  checkArguments: (key, loader, options) =>
    (loader === undefined ? GET : SWR).checkArguments(key, loader, options),
  resultOf: (ns, reads) => failureOf(reads) ?? { val: lookupOf(ns, reads[0] as KeyRead) },
};

export const REFRESH: ReadMethod<unknown> = {
  givesValue: false,
  checkArguments: (key, loader, options) => ({
    keys: [keyOf(key)],
    loader: { ...loaderOf(loader, options), isForced: true },
  }),
  // An old entry that `staleIfError` fell back on is no answer here.
  resultOf: (ns, [only]) => (only?.found.err ? { err: only.found.err } : { val: valueFound(ns, only) }),
};

/** One part of a batch. `readMany` has checked its arguments. */
const PART_OF_BATCH: ReadMethod<unknown[]> = {
  givesValue: false,
  checkArguments: (keys, loader) => ({ keys: keys as string[], loader: loader as GivenLoader | undefined }),
  resultOf: (ns, reads) => failureOf(reads) ?? { val: reads.map((read) => valueFound(ns, read)) },
};

/** `getMany`, and with `loading`, `swrMany`. */
export async function readMany(
  read: (method: typeof PART_OF_BATCH, keys: string[], loader: unknown) => Promise<Result<unknown[]>>,
  given: readonly string[],
  loading?: { loader: unknown; options: EntryOptions | undefined },
): Promise<Result<unknown[]>> {
  try {
    const keys = listOf(given, "keys").map(keyOf);
    const loader = loading && { ...loaderOf(loading.loader, loading.options), isBatch: true };
    const values = new Map<string, unknown>();
    for (const part of chunks([...new Set(keys)], MAX_KEYS_AT_ONCE)) {
      const { val, err } = await read(PART_OF_BATCH, part, loader);
      if (err) return { err };
      for (const [at, key] of part.entries()) values.set(key, val[at]);
    }
    return { val: keys.map((key) => values.get(key)) };
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}

function loaderOf(load: unknown, options: EntryOptions | undefined): GivenLoader {
  assertOption(typeof load === "function", "the loader", "a function");
  const entrySettings = entrySettingsOf(options);
  return { load: load as GivenLoader["load"], isBatch: false, isForced: false, entrySettings };
}

/** The `err` of the first key that a failure has left without an answer. */
function failureOf(reads: KeyRead[]): Result<never> | undefined {
  for (const { found } of reads) if (found.err && !found.entry) return { err: found.err };
}

function valueFound(ns: BoundNamespace, read: KeyRead | undefined): unknown {
  const entry = read?.found.entry;
  return entry && privateCopy(ns, contentsOf(entry).value);
}

function lookupOf(ns: BoundNamespace, read: KeyRead): Lookup<unknown> {
  const { entry, tier } = read.found;
  const value = valueFound(ns, read);
  const wasLoaded = tier === undefined;
  // A loader's "not found" has no windows to show.
  if (!entry || (wasLoaded && value === undefined)) {
    return { value, status: "miss", tier: undefined, freshUntil: undefined, staleUntil: undefined };
  }
  const orInfinity = (time: number) => (time < NEVER ? time : Infinity);
  return {
    value,
    status: wasLoaded ? "miss" : Date.now() < entry.freshUntil ? "fresh" : "stale",
    tier: wasLoaded ? undefined : ns.stores[tier]?.name,
    freshUntil: orInfinity(entry.freshUntil),
    staleUntil: orInfinity(staleEndOf(entry)),
  };
}
