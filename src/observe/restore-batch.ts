import { type Found, readFrom } from "../../middleware/wrap.ts";
import { each } from "../../stores/base/each.ts";
import { CacheError } from "../contract/error.ts";
import { attempt } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import {
  checkStoredEntry,
  inBackground,
  isUsable,
  WatchedKeys,
  withStoreTimeout,
  writeEntries,
} from "../engine/index.ts";
import { judge, type Keyed } from "./standing.ts";

/** What became of a record. */
export type Fate = "restored" | "expired" | "invalidated" | "unproven" | "present" | "invalid";

/** How many single reads of a store without `getMany` are under way at once. */
const WIDTH = 10;

/** The live entries that a tier has for these keys. Throws if it cannot tell, as it may hide a newer one. */
async function heldBy(scope: BoundNamespace, store: Store, keys: string[]): Promise<Keyed[]> {
  const { storedAs } = scope;
  const read = async (some: string[]): Promise<Found[]> => {
    const [first = ""] = some;
    const reading = attempt(store.name, first, () => readFrom(store, storedAs, some));
    const { val, err } = await withStoreTimeout(store, first, reading, scope.settings.storeTimeout);
    // An entry that was tampered with is a miss, not an outage.
    const found = val ?? some.map(() => err);
    for (const one of found) if (one instanceof CacheError && one.code !== "tampered") throw one;
    return found;
  };
  const found = store.getMany ? await read(keys) : (await each(keys, WIDTH, (key) => read([key]))).flat();
  return keys.flatMap((key, at) => {
    const entry = found[at];
    return isUsable(entry, Date.now()) ? { key, entry } : [];
  });
}

/** The record with the schema's output as its value, or `undefined`. Reads of a local tier do not check. */
async function conforming(
  { settings: { schema } }: BoundNamespace,
  { key, entry }: Keyed,
): Promise<Keyed | undefined> {
  const checked = schema ? (await checkStoredEntry(schema, entry, { key })).val : entry;
  return checked && { key, entry: checked };
}

/**
 * Writes those of the records that are good to every tier, unless a tier has something newer. Their
 * keys must be distinct. It gives the failures of the write, and throws those from before it.
 */
export async function restoreBatch(
  scope: BoundNamespace,
  records: Keyed[],
  trust: boolean,
  count: (fate: Fate) => void,
): Promise<CacheError[]> {
  const candidates: Keyed[] = [];
  for (const record of records) {
    if (Date.now() >= record.entry.staleUntil) count("expired");
    else if (!scope.fleet && !trust) count("unproven");
    else {
      const valid = await conforming(scope, record);
      if (valid) candidates.push(valid);
      else count("invalid");
    }
  }
  if (!candidates.length) return [];

  const keys = candidates.map(({ key }) => key);
  // The watch begins before the tiers are read, so that it sees any write or removal that the reads may miss.
  const watched = new WatchedKeys(scope, keys);
  try {
    const held = (await Promise.all(scope.stores.map((store) => heldBy(scope, store, keys)))).flat();
    /** For each key, the `staleUntil` that a record has to reach. */
    const bars = new Map<string, number>();
    for (const { key, entry, standing } of await judge(scope, held)) {
      const isServed = standing === "good" || standing === "sealed";
      bars.set(key, Math.max(bars.get(key) ?? 0, isServed ? Infinity : entry.staleUntil));
    }

    const writes: Keyed[] = [];
    for (const { key, entry, standing } of await judge(scope, candidates, trust)) {
      if (standing === "invalidated" || standing === "unproven") count(standing);
      else if (standing === "sealed" && !trust) count("unproven");
      else if (entry.staleUntil < (bars.get(key) ?? 0)) count("present");
      else if (!watched.isUntouched(key)) count("present");
      else writes.push({ key, entry });
    }
    if (!writes.length) return [];
    const writing = writeEntries(scope, writes);
    inBackground(scope, writing);
    const errs = (await writing).filter((err) => !!err);
    if (!errs.length) for (const _ of writes) count("restored");
    return errs;
  } finally {
    watched.stop();
  }
}
