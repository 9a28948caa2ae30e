import type { CacheNamespace, Loader } from "../contract/api.ts";
import { assertOption, type CacheError } from "../contract/error.ts";

/** What `onProgress` hears when a key is done. */
export interface WarmProgress<TKey extends string = string> {
  key: TKey;
  /** `"fresh"` if the key needed no load. */
  status: "fresh" | "loaded" | "failed";
  err: CacheError | undefined;
  /** How many keys are done, with this one. */
  done: number;
}

/** The options of `warm`. */
export interface WarmOptions<TKey extends string = string> {
  /** How many keys are worked on at once. Default: 4. */
  concurrency?: number | undefined;
  /** Hears of each key when it is done. What it throws is ignored. */
  onProgress?: ((progress: WarmProgress<TKey>) => unknown) | undefined;
  /** Once it aborts, no more keys are begun. */
  signal?: AbortSignal | undefined;
}

/** What `warm` did. */
export interface WarmReport<TKey extends string = string> {
  /** How many keys needed no load. */
  fresh: number;
  /** How many were loaded, whether or not the origin had a value. */
  loaded: number;
  failed: { key: TKey; err: CacheError }[];
  /** Whether the signal aborted, so that keys may be left. */
  aborted: boolean;
}

async function warmOne<TValue, TKey extends string>(
  namespace: CacheNamespace<TValue, TKey>,
  key: TKey,
  loader: Loader<TValue, TKey>,
): Promise<"fresh" | "loaded" | CacheError> {
  // Without the loader first: with it, a stale key would be refreshed in the background, beyond `concurrency`.
  const status = (await namespace.lookup(key)).val?.status;
  if (status === "fresh") return status;
  if (status !== "stale") {
    const { val, err } = await namespace.lookup(key, loader);
    // A stale answer here is `staleIfError` hiding a failure, which `refresh` does not.
    if (val?.status !== "stale") return err ?? "loaded";
  }
  return (await namespace.refresh(key, loader)).err ?? "loaded";
}

/**
 * Loads the keys that are not fresh, in the order given and a few at a time. A key that fails is
 * reported, and the others go on. Keys are taken only as they are needed, so they may be a stream.
 * It rejects only for a wrong argument, or with what `keys` threw.
 *
 * @example
 * const { loaded, failed } = await warm(cache.user, popularIds, findUser, { concurrency: 8 });
 */
export async function warm<TValue, TKey extends string>(
  namespace: CacheNamespace<TValue, TKey>,
  keys: (Iterable<NoInfer<TKey>> | AsyncIterable<NoInfer<TKey>>) & object,
  loader: NoInfer<Loader<TValue, TKey>>,
  options: WarmOptions<NoInfer<TKey>> = {},
): Promise<WarmReport<TKey>> {
  const { concurrency = 4, onProgress, signal } = options;
  assertOption(namespace?.lookup, "the namespace", "a member of a cache, such as cache.user");
  assertOption(
    keys && typeof keys === "object" && (Symbol.iterator in keys || Symbol.asyncIterator in keys),
    "keys",
    "an array, or another iterable or async iterable",
  );
  assertOption(typeof loader === "function", "the loader", "a function");
  assertOption(
    concurrency >= 1 && concurrency === Math.floor(concurrency),
    "concurrency",
    "a whole number, 1 or more",
  );
  assertOption(!onProgress || typeof onProgress === "function", "onProgress", "a function");
  assertOption(!signal || signal.addEventListener, "signal", "an AbortSignal");

  const report: WarmReport<TKey> = { fresh: 0, loaded: 0, failed: [], aborted: false };
  const running = new Set<Promise<void>>();
  const tell = async (progress: WarmProgress<TKey>) => onProgress?.(progress);
  let makeRoom = () => {};

  function begin(key: TKey): void {
    const work = warmOne(namespace, key, loader).then((outcome) => {
      const [status, err] = typeof outcome === "string" ? [outcome] : (["failed", outcome] as const);
      if (status === "failed") report.failed.push({ key, err });
      else report[status]++;
      tell({ key, status, err, done: report.fresh + report.loaded + report.failed.length }).catch(() => {});
      running.delete(work);
      makeRoom();
    });
    running.add(work);
  }

  async function feed(): Promise<void> {
    for await (const key of keys) {
      if (!signal?.aborted) begin(key);
      if (running.size >= concurrency) await new Promise<void>((resolve) => (makeRoom = resolve));
      if (signal?.aborted) return;
    }
  }

  let stop = () => {};
  try {
    // A stream of keys may be silent for long, so an abort does not wait for its next one.
    await new Promise<void>((resolve, reject) => {
      stop = () => resolve();
      signal?.addEventListener("abort", stop);
      if (signal?.aborted) stop();
      else feed().then(stop, reject);
    });
  } finally {
    signal?.removeEventListener("abort", stop);
    await Promise.all(running);
  }
  report.aborted = !!signal?.aborted;
  return report;
}
