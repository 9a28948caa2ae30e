import { contentsOf, ENVELOPE_VERSION, isEnvelope, type LogPosition } from "../contract/envelope.ts";
import type { Entry } from "../contract/store.ts";
import { type BoundNamespace, type EntryToCheck, expired, ownLogOf, reachesBackTo } from "../engine/index.ts";
import { checkDependencies } from "./check-dependencies.ts";
import { type History, historiesFor } from "./history.ts";
import type { ObservedNamespace } from "./namespaces.ts";
import {
  type Cause,
  UNPROVEN,
  VALID,
  type Verdict,
  verdictOf,
  verdictSince,
  worseVerdict,
} from "./verdict.ts";

/** An entry and its key. */
export interface StoredEntry {
  key: string;
  entry: Entry<unknown>;
}

/** An entry as a reader would take it: one that `expire` has named is valid, and its fresh window is over. */
export interface CheckedEntry extends StoredEntry {
  /** An `encrypted` entry can only be checked by a reader that has the key. */
  status: "valid" | "invalidated" | "unproven" | "encrypted";
  cause?: Cause | undefined;
}

/** Whether this is what `withEncryption` leaves in a store, seen without the key. */
export const isEncrypted = ({ key, entry: { value } }: StoredEntry): boolean =>
  typeof value === "string" && value.startsWith("e1:") && /^[0-9a-f]{16}[:#]/.test(key);

/**
 * Checks entries against the history of their namespace, and against those of the namespaces that they depend on.
 * Throws a `CacheError` if a coordinator cannot be asked.
 *
 * @param trust Takes an entry for valid unless a known change may name it, and gives it a position at which readers
 * agree. Dependencies are never trusted.
 */
export async function checkEntries(
  { ns, checkReads }: ObservedNamespace,
  items: StoredEntry[],
  { trust = false } = {},
): Promise<CheckedEntry[]> {
  const toCheck = items.map(({ key, entry }) => ({ key, contents: contentsOf(entry) }));
  const histories = await historiesFor(ns, toCheck, ownLogOf);
  const innerVerdicts = await checkDependencies(
    toCheck.map(({ contents }) => contents),
    checkReads,
  );

  return items.map(({ key, entry }, at): CheckedEntry => {
    const history = histories[at];
    if (ns.fleet && isEncrypted({ key, entry })) return { key, entry, status: "encrypted" };
    const subject = { key, contents: contentsOf(entry) };
    let ownVerdict = VALID;
    if (history) ownVerdict = trust ? trustingVerdict(ns, subject, history) : verdictOf(subject, history);
    const verdict = worseVerdict(ownVerdict, innerVerdicts[at] as Verdict);
    const { validity, cause } = trust ? verdict : withWhatReadersKnow(ns, subject, verdict);

    if (validity === "invalid") return { key, entry, status: "invalidated", cause };
    if (validity === "unproven") return { key, entry, status: "unproven", cause };
    const current = validity === "expired" ? expired(entry) : entry;
    return { key, entry: trust ? asTrusted(ns, current, history) : current, status: "valid", cause };
  });
}

/** An isolate that has seen every change as it came still serves an entry that the history does not reach back to. */
function withWhatReadersKnow(ns: BoundNamespace, { key, contents }: EntryToCheck, verdict: Verdict): Verdict {
  if (verdict.validity !== "unproven" || (contents.dependsOn && !ns.allowsDependentEntries)) return verdict;
  const known = (ns.log ?? ownLogOf(ns))?.lastKnown(key, contents);
  return known === "valid" || known === "expired" ? { validity: known } : verdict;
}

/** If an entry's position is from another history, any change in this one may have come after it. */
function trustingVerdict(ns: BoundNamespace, entry: EntryToCheck, history: History): Verdict {
  const { epoch, seq = 0 } = entry.contents;
  if (ns.fleet) return verdictSince(epoch === history.epoch && seq <= history.seq ? seq : 0, entry, history);
  // Without a coordinator, nothing tells whether a position is from this process.
  return reachesBackTo(history, { seq: 0 }) ? verdictSince(0, entry, history) : UNPROVEN;
}

/** The entry with a position that this namespace's readers accept. */
function asTrusted(ns: BoundNamespace, entry: Entry<unknown>, history: History | undefined): Entry<unknown> {
  const contents = contentsOf(entry);
  // A shared store may have other readers, which do have the coordinator that the position is from.
  const keepsPosition = ns.fleet
    ? history && reachesBackTo(history, contents)
    : contents.epoch && ns.stores.some((store) => !store.isLocal);
  return keepsPosition ? entry : withPosition(entry, history);
}

function withPosition(entry: Entry<unknown>, { epoch, seq }: LogPosition = {}): Entry<unknown> {
  if (!isEnvelope(entry.value) && !epoch && !seq) return entry;
  const envelope = isEnvelope(entry.value) ? entry.value : { $cairn: ENVELOPE_VERSION, value: entry.value };
  const members = Object.entries({ ...envelope, epoch, seq }).filter(([, member]) => member !== undefined);
  return { ...entry, value: Object.fromEntries(members) };
}
