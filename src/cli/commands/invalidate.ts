import type { Selector } from "../../contract/api.ts";
import { unwrap } from "../../contract/result.ts";
import type { Store } from "../../contract/store.ts";
import { isEncrypted } from "../../observe/check-entries.ts";
import { BATCH_SIZE, listingOf } from "../../observe/listing.ts";
import { ENCRYPTED, FINDING_ENTRIES } from "../advice.ts";
import { CHANGE_OPTIONS, recordChange, type Selection, selectionOf } from "../change.ts";
import type { Call, Command, Outcome } from "../command.ts";
import { entriesOf } from "../sample.ts";
import { testOf } from "../selection.ts";
import type { Terminal } from "../terminal.ts";
import { entries } from "../text.ts";

const ISOLATES_NOT_TOLD =
  "Running isolates were not told: they serve their own copies until those are rechecked or refreshed.";

interface Deletion {
  read: number;
  deleted: number;
  /** The entries whose keys and tags could not be seen. */
  encrypted: number;
}

async function deleteKeys(store: Store, storedAs: string, keys: string[]): Promise<Deletion> {
  const held = await entriesOf(store, storedAs, keys);
  unwrap(await store.remove(storedAs, keys));
  return { read: 0, deleted: held.length, encrypted: 0 };
}

async function deleteMatching(
  store: Store,
  storedAs: string,
  selector: Selector,
  terminal: Terminal,
): Promise<Deletion> {
  const counts = { read: 0, deleted: 0, encrypted: 0 };
  const matches = testOf(selector);
  const isEverything = "prefix" in selector && !selector.prefix;
  const advance = terminal.progress("Reading");
  const batch: string[] = [];
  for await (const listed of listingOf(store, storedAs)) {
    advance(++counts.read);
    if (isEncrypted(listed) && !isEverything) counts.encrypted++;
    else if (matches(listed)) {
      counts.deleted++;
      batch.push(listed.key);
      if (batch.length >= BATCH_SIZE) unwrap(await store.remove(storedAs, batch.splice(0)));
    }
  }
  unwrap(await store.remove(storedAs, batch));
  return counts;
}

/** Without a coordinator, all that can be done is to delete from the one store. */
async function deleteFromStore(
  { storedAs, keys, selector, subject }: Selection,
  { values, terminal, connect }: Call,
): Promise<Outcome> {
  const target = await connect();
  if (selector) await terminal.confirm(`Delete ${subject} at ${target.setup.store.label}?`, values.yes);
  const store = target.expectStore();
  const { read, deleted, encrypted } = selector
    ? await deleteMatching(store, storedAs, selector, terminal)
    : await deleteKeys(store, storedAs, keys);

  const json = { recorded: false, deleted };
  if (encrypted) {
    return {
      json,
      shortfall: `Deleted ${entries(deleted)}, and could not judge ${entries(encrypted)}. ${ENCRYPTED} ${ISOLATES_NOT_TOLD}`,
    };
  }
  if (!deleted)
    return { json, shortfall: `No entry matched. ${read ? "" : `${FINDING_ENTRIES} `}${ISOLATES_NOT_TOLD}` };
  terminal.note(ISOLATES_NOT_TOLD);
  return { json, text: `Deleted ${entries(deleted)} from the store.` };
}

export const invalidate: Command = {
  usage: "<namespace> [key...]",
  arity: { least: 1, most: Infinity },
  summary: "Drop keys, tags, a prefix, a pattern or everything",
  details: `Records the change with the application's coordinator, so that every running isolate stops serving
what it names. It refuses if the coordinator has no history of the namespace. All versions share one
history, and so do tenants, unless each has its own --coordinator-prefix. In the namespace of an HTTP
cache, a path or URL names every response for that path.

With --no-coordinator it deletes the matching entries from the store instead. That does not reach
the memory of running isolates. Anything but exact keys needs a confirmation or --yes.`,
  options: CHANGE_OPTIONS,
  async run(call) {
    const selection = selectionOf(call);
    return call.values["no-coordinator"]
      ? deleteFromStore(selection, call)
      : recordChange("invalidate", selection, call);
  },
};
