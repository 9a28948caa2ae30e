import type { EntryOptions } from "../contract/api.ts";
import { toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { GivenLoader } from "./arguments.ts";
import { freshHit } from "./fresh-hit.ts";
import { joinOrStart } from "./join.ts";
import { beginRead, endRead, type KeyRead, type MemoryAnswer, peekMemory, withResults } from "./key-read.ts";
import { filter } from "./lists.ts";
import type { BoundNamespace } from "./namespace.ts";
import { planLoad } from "./plan-load.ts";
import { withSoftTimeout } from "./policies/soft-timeout.ts";
import { concludeTierRead, needsTiers, planTierRead } from "./read-tiers.ts";
import { refreshIfDue } from "./refresh.ts";

/** The arguments of a read, checked. */
export interface ReadCall {
  /** No key comes twice. */
  keys: string[];
  /** Without one, a miss is the answer. */
  loader: GivenLoader | undefined;
}

/** What tells one reading method of a namespace from the others. `src/api/read-methods.ts` has them all. */
export interface ReadMethod<TResult> {
  /** Whether its result is one key's value and no more, so that a fresh hit can be returned as it is. */
  givesValue: boolean;
  /** Throws if an argument is wrong. */
  checkArguments(keys: unknown, loader: unknown, options: EntryOptions | undefined): ReadCall;
  resultOf(ns: BoundNamespace, reads: KeyRead[]): Result<TResult>;
}

/** The read path. Every reading method comes here, for one key or for many. It never rejects. */
export function read<T>(
  ns: BoundNamespace,
  method: ReadMethod<T>,
  keys: unknown,
  loader?: unknown,
  options?: EntryOptions,
): Promise<Result<T>> {
  try {
    // 1. Check the arguments. A hit needs only its key, so the rest are checked when the fast path has been tried.
    const key = method.givesValue ? textOfKey(keys) : undefined;

    // 2. Return a fresh memory hit. This is kept out of the async function, which would slow it down.
    const inMemory = key === undefined ? undefined : peekMemory(ns, key);
    const hit = typeof inMemory === "object" && freshHit(ns, key as string, inMemory);
    if (hit) return Promise.resolve({ val: hit.value as T });

    return readThrough(ns, method, method.checkArguments(keys, loader, options), inMemory);
  } catch (thrown) {
    return Promise.resolve({ err: toCacheError(thrown) });
  }
}

async function readThrough<T>(
  ns: BoundNamespace,
  method: ReadMethod<T>,
  call: ReadCall,
  peeked?: MemoryAnswer,
) {
  const { keys, loader } = call;
  let now = Date.now();
  let reads: KeyRead[] = [];
  try {
    // 3. Read down the tiers, or join a read that is under way. That drops invalidated entries, and backfills.
    reads = keys.map((key) => beginRead(ns, key, peeked ?? peekMemory(ns, key), now));
    const unread = filter(reads, (read) => needsTiers(ns, read, loader, now));
    if (unread.length) {
      reads = withResults(reads, unread, await joinOrStart(ns, unread, planTierRead(ns, loader), now));
      now = Date.now();
    }
    reads = reads.map((read) => concludeTierRead(ns, read, loader, now));

    // 4. Start a background refresh for stale hits.
    refreshIfDue(ns, reads, loader, now);

    // 5. For misses, start a load or join one.
    // 6. The load stores each value unless a later write has replaced it. If it fails, `staleIfError` may answer.
    const missed = filter(reads, isUnanswered);
    if (loader && missed.length) {
      const loading = joinOrStart(ns, missed, planLoad(ns, loader), now);
      const isPatient = loader.isForced || ns.settings.softTimeout === Infinity;
      reads = withResults(reads, missed, await (isPatient ? loading : withSoftTimeout(ns, missed, loading)));
    }
    return method.resultOf(ns, reads);
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  } finally {
    for (const read of reads) endRead(ns, read);
  }
}

const isUnanswered = (read: KeyRead) => !read.found.entry;

function textOfKey(key: unknown): string | undefined {
  if (typeof key === "string") return key;
  return typeof key === "number" ? `${key}` : undefined;
}
