import { chunks } from "../contract/chunks.ts";
import { contentsOf, ENVELOPE_VERSION, isEnvelope, type LogPosition } from "../contract/envelope.ts";
import { unwrap } from "../contract/result.ts";
import type { Entry } from "../contract/store.ts";
import { type BoundNamespace, type ChangeLog, expired, ownLogOf, validityOf } from "../engine/index.ts";
import type { Reply } from "../fleet/history.ts";
import { changesIn, namesOf } from "../fleet/mirror.ts";
import { linkOf } from "./scopes.ts";

// A reader only needs to know whether it may serve an entry, and takes the mirror's word within `maxLag`.
// Here the coordinator itself is asked, and an entry that a change names is told from one that is too old
// for the history to say.

export interface Keyed {
  key: string;
  entry: Entry<unknown>;
}

export interface Judged extends Keyed {
  /** `"sealed"` is ciphertext, whose stamp only a reader with the key can check. */
  standing: "good" | "invalidated" | "unproven" | "sealed";
}

const MAX_LOOKUPS = 2000;

/** Whether this is what `withEncryption` leaves in a store, seen without the key. */
export const isSealed = ({ key, entry: { value } }: Keyed): boolean =>
  typeof value === "string" && value.startsWith("e1:") && /^[0-9a-f]{16}[:#]/.test(key);

/** The entry under another stamp, or under none. */
function restamped(entry: Entry<unknown>, { epoch, seq }: LogPosition = {}): Entry<unknown> {
  if (!isEnvelope(entry.value) && !epoch && !seq) return entry;
  const envelope = isEnvelope(entry.value) ? entry.value : { $cairn: ENVELOPE_VERSION, value: entry.value };
  const members = Object.entries({ ...envelope, epoch, seq }).filter(([, member]) => member !== undefined);
  return { ...entry, value: Object.fromEntries(members) };
}

function byHistory(items: Keyed[], reply: Reply, trust: boolean): Judged[] {
  const changes = changesIn(reply);
  return items.map(({ key, entry }): Judged => {
    if (isSealed({ key, entry })) return { key, entry, standing: "sealed" };
    const contents = contentsOf(entry);
    const { epoch, seq = 0 } = contents;
    const isOfThisHistory = epoch === reply.epoch && seq <= reply.seq;
    const isProvable = isOfThisHistory && seq >= reply.floor;
    if (!isOfThisHistory && !trust) return { key, entry, standing: "unproven" };

    // Against a stamp from elsewhere, every change may be the later one.
    const since = isOfThisHistory ? seq : 0;
    const validity = validityOf(key, contents, since, changes);
    if (validity === "invalid") return { key, entry, standing: "invalidated" };
    if (!isProvable && !trust) return { key, entry, standing: "unproven" };
    const current = validity === "expired" ? expired(entry) : entry;
    return { key, entry: isProvable ? current : restamped(current, reply), standing: "good" };
  });
}

function byLog(scope: BoundNamespace, { key, entry }: Keyed, trust: boolean): Judged {
  const log = ownLogOf(scope) as ChangeLog | undefined;
  const contents = contentsOf(entry);
  // A log's numbers mean nothing outside its process, so every change in it may be the later one.
  const claim = trust ? { value: undefined, tags: contents.tags, seq: 0 } : contents;
  const verdict = log ? log.validityIfCovered(key, claim) : "valid";
  if (verdict !== "valid")
    return { key, entry, standing: verdict === undefined ? "unproven" : "invalidated" };
  // In a shared store, a coordinator's stamp is left for the readers that have that coordinator.
  const keepsStamp = !trust || (contents.epoch && scope.stores.some((store) => !store.isLocal));
  return { key, entry: keepsStamp ? entry : restamped(entry, log?.position()), standing: "good" };
}

/**
 * What the namespace's ledger says of each entry now. One that `expire` has named comes back stale.
 * Throws a `CacheError` if the coordinator cannot be asked.
 *
 * With `trust`, an entry is good unless a known change may name it, and is stamped so that readers agree.
 */
export async function judge(scope: BoundNamespace, items: Keyed[], trust = false): Promise<Judged[]> {
  const link = linkOf(scope);
  if (!link) return items.map((item) => byLog(scope, item, trust));
  const namesIn = ({ key, entry }: Keyed) => namesOf(key, contentsOf(entry));
  const mostNames = Math.max(...items.map((item) => namesIn(item).length), 1);
  const judged: Judged[] = [];
  for (const some of chunks(items, Math.ceil(MAX_LOOKUPS / mostNames))) {
    const reply = unwrap(await link.exchange({ lookup: [...new Set(some.flatMap(namesIn))], rulesSince: 0 }));
    judged.push(...byHistory(some, reply, trust));
  }
  return judged;
}
