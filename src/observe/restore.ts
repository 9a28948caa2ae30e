import { isOutage } from "../../middleware/outage.ts";
import { type CodecOptions, codecsOf } from "../../stores/base/codec.ts";
import { assertOption, type CacheError, failure, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Listed } from "../contract/store.ts";
import type { Source } from "./lines.ts";
import { BATCH_SIZE, byNamespace } from "./listing.ts";
import { type ObservedNamespace, observedNamespacesOf } from "./namespaces.ts";
import { restoreBatch } from "./restore-batch.ts";
import { recordsOf } from "./snapshot-format.ts";

/** What became of a snapshot's entries. Each is counted once. */
export interface RestoreReport {
  restored: number;
  /** Past their last deadline. */
  expired: number;
  /** They, or entries that they depend on, were set, removed or invalidated since. */
  invalidated: number;
  /** There is no telling whether they were. `trust` restores these, unless it is a dependency that is unproven. */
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
const MAX_BATCH_CHARACTERS = 2 ** 21;

/** Gives the namespace that some records belong to, by the name under which it is stored. */
type NamespaceFinder = (
  storedAs: string,
  records: Listed[],
) => ObservedNamespace | undefined | Promise<ObservedNamespace | undefined>;

/** As `restore`, for a caller that opens each namespace when it meets its records. It throws its failures. */
export async function restoreInto(
  find: NamespaceFinder,
  source: Source,
  options: RestoreOptions,
): Promise<RestoreReport> {
  const { trust = false, onProgress } = options;
  const report = { restored: 0, expired: 0, invalidated: 0, unproven: 0, present: 0, invalid: 0, unknown: 0 };
  const batch = new Map<string, Listed>();
  let characters = 0;
  let firstRefusal: CacheError | undefined;

  async function writeBatch(): Promise<void> {
    const groups = byNamespace([...batch.values()]);
    batch.clear();
    characters = 0;
    try {
      for (const [storedAs, records] of groups) {
        const observed = await find(storedAs, records);
        if (!observed) {
          report.unknown += records.length;
          continue;
        }
        const errs = await restoreBatch(observed, records, trust, (outcome) => report[outcome]++);
        const outage = errs.find(isOutage);
        if (outage) throw outage;
        // One value that a store refuses does not keep the rest of the snapshot out.
        firstRefusal ??= errs[0];
      }
    } finally {
      if (groups.size) await onProgress?.({ ...report });
    }
  }

  try {
    for await (const { record, size } of recordsOf(source, codecsOf(options))) {
      const address = JSON.stringify([record.namespace, record.key]);
      // Snapshots that were joined may repeat a key, and the keys of one batch must be distinct.
      if (batch.has(address)) await writeBatch();
      batch.set(address, record);
      characters += size;
      if (batch.size >= BATCH_SIZE || characters >= MAX_BATCH_CHARACTERS) await writeBatch();
    }
  } finally {
    // Each record is checked by itself, so those before a damaged line are as good as any.
    await writeBatch();
  }
  if (firstRefusal) throw firstRefusal;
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
    const namespaces = new Map(observedNamespacesOf(cache).map((each) => [each.ns.storedAs, each]));
    assertOption(typeof trust === "boolean", "trust", "true or false");
    assertOption(!onProgress || typeof onProgress === "function", "onProgress", "a function");
    if (!trust && ![...namespaces.values()].some(({ ns }) => ns.fleet)) {
      throw failure(
        "unsupported",
        "Without a coordinator, nothing tells what was removed since the snapshot. If nothing was, pass { trust: true }",
      );
    }
    return { val: await restoreInto((storedAs) => namespaces.get(storedAs), source, options) };
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}
