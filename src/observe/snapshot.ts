import { utf8 } from "../../stores/base/bytes.ts";
import { type CodecOptions, type Codecs, codecsOf } from "../../stores/base/codec.ts";
import { assertOption } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import { needsRecheck, withoutRecheck } from "../engine/index.ts";
import { type CheckedBatch, checkListing, listingOf } from "./listing.ts";
import { type ObservedNamespace, observedNamespacesOf } from "./namespaces.ts";
import { endLine, headLine, recordLine } from "./snapshot-format.ts";

/** How many entries a snapshot has so far, and how many were left out for each reason. */
export interface SnapshotProgress {
  written: number;
  invalidated: number;
  /** No history can show that they are unchanged, or they are copies that are due for a recheck. */
  unproven: number;
  /** Values in memory that the codec cannot store, such as functions. */
  unserializable: number;
}

/** The options of `snapshot`. */
export interface SnapshotOptions extends CodecOptions {
  /** Hears the counts after each batch, and at the end. What it throws fails the stream. */
  onProgress?: ((progress: SnapshotProgress) => unknown) | undefined;
}

/** The text of a snapshot, in pieces. If `batches` throws, it has no end line. */
export async function* snapshotText(
  batches: AsyncIterable<CheckedBatch>,
  codecs: Codecs,
  onProgress: SnapshotOptions["onProgress"],
): AsyncGenerator<string, void> {
  const progress = { written: 0, invalidated: 0, unproven: 0, unserializable: 0 };
  yield headLine();
  for await (const { ns, entries } of batches) {
    for (const { key, entry, status } of entries) {
      if (status === "invalidated" || status === "unproven") {
        progress[status]++;
        continue;
      }
      let line: string;
      try {
        // The time of the next recheck belongs to this isolate's copy, and not to the entry.
        line = recordLine({ namespace: ns.storedAs, key, entry: withoutRecheck(entry) }, codecs);
      } catch {
        progress.unserializable++;
        continue;
      }
      progress.written++;
      yield line;
    }
    await onProgress?.({ ...progress });
  }
  await onProgress?.({ ...progress });
  yield endLine(progress.written);
}

/** Each key's entry from the first tier that has a valid one, as a read would find it. */
async function* batchesOf(observed: ObservedNamespace): AsyncIterable<CheckedBatch> {
  const { ns } = observed;
  const lastListable = ns.stores.filter((store) => store.list).at(-1);
  const takenKeys = new Set<string>();
  async function* notYetTaken(store: Store) {
    for await (const listed of listingOf(store, ns.storedAs)) if (!takenKeys.has(listed.key)) yield listed;
  }

  for (const [tier, store] of ns.stores.entries()) {
    if (!store.list) continue;
    for await (const batch of checkListing(notYetTaken(store), () => observed)) {
      for (const checked of batch.entries) {
        // Another isolate may have removed the entry that this is a copy of.
        if (needsRecheck(ns, tier, checked.entry, Date.now())) checked.status = "unproven";
        // The last tier is the largest, and no tier follows that would need its keys.
        if (checked.status === "valid" && store !== lastListable) takenKeys.add(checked.key);
      }
      yield batch;
    }
  }
}

async function* batchesOfAll(namespaces: ObservedNamespace[]): AsyncIterable<CheckedBatch> {
  for (const observed of namespaces) yield* batchesOf(observed);
}

/**
 * The live entries of a cache or a namespace as JSON Lines, for `restore`. It reads the tiers that can
 * list, as fast as the stream is read. If one fails, or the coordinator does, the stream fails.
 *
 * Entries are read through the wrappers, so the snapshot of an encrypted store is in clear text.
 *
 * @example
 * await pipeline(snapshot(cache), createWriteStream("cache.jsonl", { mode: 0o600 }));
 */
export function snapshot(cache: object, options: SnapshotOptions = {}): ReadableStream<Uint8Array> {
  const { onProgress } = options;
  const namespaces = observedNamespacesOf(cache);
  for (const { ns } of namespaces) {
    assertOption(
      ns.stores.some((store) => store.list),
      `a store of the namespace ${ns.name}`,
      "able to list; or pass only the other namespaces",
    );
  }
  assertOption(!onProgress || typeof onProgress === "function", "onProgress", "a function");
  const text = snapshotText(batchesOfAll(namespaces), codecsOf(options), onProgress);
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await text.next();
        if (done) controller.close();
        else controller.enqueue(utf8(value));
      },
      async cancel() {
        await text.return();
      },
    },
    { highWaterMark: 0 },
  );
}
