import { utf8 } from "../../stores/base/bytes.ts";
import { type CodecOptions, type Codecs, codecsOf } from "../../stores/base/codec.ts";
import { assertOption } from "../contract/error.ts";
import type { Listed } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { scopesOf } from "./scopes.ts";
import { endLine, headLine, recordLine } from "./snapshot-format.ts";
import { listingOf, type Surveyed, survey } from "./survey.ts";

/** How many entries a snapshot has so far, and how many were left out for each reason. */
export interface SnapshotProgress {
  written: number;
  invalidated: number;
  /** Older than what is remembered of invalidations, and so misses already. */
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
  batches: AsyncIterable<Surveyed>,
  codecs: Codecs,
  onProgress: SnapshotOptions["onProgress"],
): AsyncGenerator<string, void> {
  const progress = { written: 0, invalidated: 0, unproven: 0, unserializable: 0 };
  yield headLine();
  for await (const [{ storedAs: namespace }, entries] of batches) {
    for (const { key, entry, standing } of entries) {
      if (standing === "invalidated" || standing === "unproven") {
        progress[standing]++;
        continue;
      }
      let line: string;
      try {
        line = recordLine({ namespace, key, entry }, codecs);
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

/** Each key's entry from the first tier that has a good one, as a read would find it. */
async function* surveyTiers(scopes: BoundNamespace[]): AsyncIterable<Surveyed> {
  for (const scope of scopes) {
    const listable = scope.stores.filter((store) => store.list);
    const taken = new Set<string>();
    async function* untaken(listing: AsyncIterable<Listed>) {
      for await (const listed of listing) if (!taken.has(listed.key)) yield listed;
    }
    for (const store of listable) {
      for await (const batch of survey(untaken(listingOf(store, scope.storedAs)), () => scope)) {
        if (store !== listable.at(-1)) {
          for (const { key, standing } of batch[1]) if (standing === "good") taken.add(key);
        }
        yield batch;
      }
    }
  }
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
  const scopes = scopesOf(cache);
  for (const { name, stores } of scopes) {
    assertOption(
      stores.some((store) => store.list),
      `a store of the namespace ${name}`,
      "able to list; or pass only the other namespaces",
    );
  }
  assertOption(!onProgress || typeof onProgress === "function", "onProgress", "a function");
  const text = snapshotText(surveyTiers(scopes), codecsOf(options), onProgress);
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
