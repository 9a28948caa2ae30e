import { type Found, readFrom } from "../../middleware/wrap.ts";
import { chunks } from "../contract/chunks.ts";
import type { Listed, Store } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";
import type { StoredEntry } from "../observe/check-entries.ts";
import { BATCH_SIZE, listingOf } from "../observe/listing.ts";

/** A scan of a large database for a namespace that it does not hold would take minutes. */
const SAMPLE_MS = 2000;

/** Some entries of one namespace, or of all, as a sign of what the application does. It never fails. */
export async function sampleOf(
  store: Store,
  storedAs: string | undefined,
  selects: (listed: Listed) => boolean = () => true,
): Promise<Listed[]> {
  const sample: Listed[] = [];
  const end = performance.now() + SAMPLE_MS;
  async function take(): Promise<void> {
    for await (const listed of listingOf(store, storedAs)) {
      if (selects(listed)) sample.push(listed);
      // A local database answers without a turn of the event loop, so no timer would stop it.
      if (sample.length >= BATCH_SIZE || performance.now() > end) return;
    }
  }
  await withTimeout(take(), SAMPLE_MS, () => {}).catch(() => {});
  return [...sample];
}

/** The entries that a store has for these keys. */
export async function entriesOf(store: Store, storedAs: string, keys: string[]): Promise<StoredEntry[]> {
  const found: Found[] = [];
  for (const some of chunks(keys, BATCH_SIZE)) found.push(...(await readFrom(store, storedAs, some)));
  return keys.flatMap((key, at) => {
    const entry = found[at];
    return entry && !(entry instanceof Error) ? { key, entry } : [];
  });
}
