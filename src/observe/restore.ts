import { isOutage } from "../../middleware/outage.ts";
import { type CodecOptions, codecsOf } from "../../stores/base/codec.ts";
import { assertOption, type CacheError, failure, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Listed } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import type { Source } from "./lines.ts";
import { restoreBatch } from "./restore-batch.ts";
import { scopesOf } from "./scopes.ts";
import { recordsOf } from "./snapshot-format.ts";
import { BATCH, byNamespace } from "./survey.ts";

/** What became of a snapshot's entries. Each is counted once. */
export interface RestoreReport {
  restored: number;
  /** Past their last deadline. */
  expired: number;
  /** Set, removed or invalidated since. */
  invalidated: number;
  /** There is no telling whether they were. `trust` restores these. */
  unproven: number;
  /** A tier has an entry already, or the key is being loaded or changed. */
  present: number;
  /** Refused by the namespace's schema. */
  invalid: number;
  /** Of a namespace or version that the cache does not have. */
  unknown: number;
}

/** The options of `restore`. */
export interface RestoreOptions extends CodecOptions {
  /**
   * Your word that nothing was changed since the snapshot, beyond what the cache still knows of. It is
   * needed without a coordinator, and with one that has lost its history. Default: `false`.
   */
  trust?: boolean | undefined;
  /** Hears the counts after each batch, also the last before a failure. What it throws ends the restore. */
  onProgress?: ((report: RestoreReport) => unknown) | undefined;
}

/** A batch is written early once its lines have this many characters. */
const MAX_BATCH_SIZE = 2 ** 21;

/** `restore`, for a caller that finds the scope of each namespace as it meets its records. It throws. */
export async function restoreInto(
  scopeFor: (
    storedAs: string,
    records: Listed[],
  ) => BoundNamespace | undefined | Promise<BoundNamespace | undefined>,
  source: Source,
  options: RestoreOptions,
): Promise<RestoreReport> {
  const { trust = false, onProgress } = options;
  const report = { restored: 0, expired: 0, invalidated: 0, unproven: 0, present: 0, invalid: 0, unknown: 0 };
  const batch = new Map<string, Listed>();
  let size = 0;
  let refused: CacheError | undefined;

  async function flush(): Promise<void> {
    const groups = byNamespace([...batch.values()]);
    batch.clear();
    size = 0;
    try {
      for (const [storedAs, records] of groups) {
        const scope = await scopeFor(storedAs, records);
        if (!scope) report.unknown += records.length;
        const errs = scope ? await restoreBatch(scope, records, trust, (fate) => report[fate]++) : [];
        const outage = errs.find(isOutage);
        if (outage) throw outage;
        // One value that a store refuses does not keep the rest of the snapshot out.
        refused ??= errs[0];
      }
    } finally {
      if (groups.size) await onProgress?.({ ...report });
    }
  }

  try {
    for await (const [record, length] of recordsOf(source, codecsOf(options))) {
      const address = JSON.stringify([record.namespace, record.key]);
      if (batch.has(address)) await flush();
      batch.set(address, record);
      size += length;
      if (batch.size >= BATCH || size >= MAX_BATCH_SIZE) await flush();
    }
  } finally {
    // Each record is checked by itself, so those before a damaged line are as good as any.
    await flush();
  }
  if (refused) throw refused;
  return report;
}

/**
 * Writes a snapshot's entries to every tier, with their old deadlines. It leaves out what has expired,
 * what was changed since, what a tier has already, and what cannot be proved unchanged: without a
 * coordinator that is everything, unless you pass `trust`.
 *
 * It stops at a damaged line, which the `err` names. Those before it stay restored, and it is safe to repeat.
 *
 * @example
 * const { val, err } = await restore(cache, createReadStream("cache.jsonl"));
 */
export async function restore(
  cache: object,
  source: Source,
  options: RestoreOptions = {},
): Promise<Result<RestoreReport>> {
  try {
    const { trust = false, onProgress } = options;
    const scopes = new Map(scopesOf(cache).map((scope) => [scope.storedAs, scope]));
    assertOption(typeof trust === "boolean", "trust", "true or false");
    assertOption(!onProgress || typeof onProgress === "function", "onProgress", "a function");
    if (!trust && ![...scopes.values()].some((scope) => scope.fleet)) {
      throw failure(
        "unsupported",
        "Without a coordinator, nothing tells what was removed since the snapshot. If nothing was, pass { trust: true }",
      );
    }
    return { val: await restoreInto((storedAs) => scopes.get(storedAs), source, options) };
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}
