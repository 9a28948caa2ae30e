import { type Found, readFrom } from "../../middleware/wrap.ts";
import { each } from "../../stores/base/each.ts";
import { CacheError } from "../contract/error.ts";
import { attempt } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";
import {
  type BoundNamespace,
  checkStoredEntry,
  inBackground,
  isUsable,
  WatchedKeys,
  withStoreTimeout,
  writeEntries,
} from "../engine/index.ts";
import { checkEntries, type StoredEntry } from "./check-entries.ts";
import type { ObservedNamespace } from "./namespaces.ts";

/** What became of a record. */
export type RecordOutcome = "restored" | "expired" | "invalidated" | "unproven" | "present" | "invalid";

/** How many single reads of a store without `getMany` are under way at once. */
const CONCURRENT_READS = 10;

/** The live entries that a tier has for these keys. Throws if it cannot tell, as it may hide a newer one. */
async function entriesIn(ns: BoundNamespace, store: Store, keys: string[]): Promise<StoredEntry[]> {
  const { storedAs } = ns;
  const read = async (some: string[]): Promise<Found[]> => {
    const [first = ""] = some;
    const reading = attempt(store.name, first, () => readFrom(store, storedAs, some));
    const { val, err } = await withStoreTimeout(store, first, reading, ns.settings.storeTimeout);
    // An entry that was tampered with is a miss, not an outage.
    const found = val ?? some.map(() => err);
    for (const one of found) if (one instanceof CacheError && one.code !== "tampered") throw one;
    return found;
  };
  const found = store.getMany
    ? await read(keys)
    : (await each(keys, CONCURRENT_READS, (key) => read([key]))).flat();
  return keys.flatMap((key, at) => {
    const entry = found[at];
    return isUsable(entry, Date.now()) ? { key, entry } : [];
  });
}

/** Gives `undefined` if the schema refuses the record. It must be applied here, as reads of a local tier skip it. */
async function withSchemaApplied(
  { settings: { schema } }: BoundNamespace,
  { key, entry }: StoredEntry,
): Promise<StoredEntry | undefined> {
  const checked = schema ? (await checkStoredEntry(schema, entry, { key })).val : entry;
  return checked && { key, entry: checked };
}

/**
 * For each key that a tier has an entry for, the `staleUntil` that a record must reach to replace it. No record
 * replaces a valid entry. An invalid one is replaced unless it ends later, which shows that it is the newer one.
 */
async function deadlinesToReach(observed: ObservedNamespace, keys: string[]): Promise<Map<string, number>> {
  const { ns } = observed;
  const heldByTier = await Promise.all(ns.stores.map((store) => entriesIn(ns, store, keys)));
  const deadlines = new Map<string, number>();
  for (const { key, entry, status } of await checkEntries(observed, heldByTier.flat())) {
    const mayBeServed = status === "valid" || status === "encrypted";
    deadlines.set(key, Math.max(deadlines.get(key) ?? 0, mayBeServed ? Infinity : entry.staleUntil));
  }
  return deadlines;
}

/**
 * Writes the records that are still valid to every tier, unless a tier has something newer. Their keys must be
 * distinct. It gives the failures of the write, and throws those from before it.
 */
export async function restoreBatch(
  observed: ObservedNamespace,
  records: StoredEntry[],
  trust: boolean,
  count: (outcome: RecordOutcome) => void,
): Promise<CacheError[]> {
  const { ns } = observed;
  const candidates: StoredEntry[] = [];
  for (const record of records) {
    if (Date.now() >= record.entry.staleUntil) count("expired");
    else if (!ns.fleet && !trust) count("unproven");
    else {
      const accepted = await withSchemaApplied(ns, record);
      if (accepted) candidates.push(accepted);
      else count("invalid");
    }
  }
  if (!candidates.length) return [];

  const keys = candidates.map(({ key }) => key);
  // The watch begins before the tiers are read, so that it sees any write or removal that the reads may miss.
  const watched = new WatchedKeys(ns, keys);
  try {
    const deadlines = await deadlinesToReach(observed, keys);
    const writes: StoredEntry[] = [];
    for (const { key, entry, status } of await checkEntries(observed, candidates, { trust })) {
      if (status === "invalidated" || status === "unproven") count(status);
      else if (status === "encrypted" && !trust) count("unproven");
      else if (entry.staleUntil < (deadlines.get(key) ?? 0) || !watched.isUntouched(key)) count("present");
      else writes.push({ key, entry });
    }
    if (!writes.length) return [];

    const writing = writeEntries(ns, writes);
    inBackground(ns, writing);
    const errs = (await writing).filter((err) => !!err);
    if (!errs.length) for (const _ of writes) count("restored");
    return errs;
  } finally {
    watched.stop();
  }
}
