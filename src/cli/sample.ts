import type { Listed, Store } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { BATCH, listingOf } from "../observe/survey.ts";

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
      if (sample.length >= BATCH || performance.now() > end) return;
    }
  }
  await withTimeout(take(), SAMPLE_MS, () => {}).catch(() => {});
  return [...sample];
}
