import { codecsOf } from "../../../stores/base/codec.ts";
import { contentsOf } from "../../contract/envelope.ts";
import type { CheckedBatch } from "../../observe/listing.ts";
import { type SnapshotProgress, snapshotText } from "../../observe/snapshot.ts";
import { FINDING_ENTRIES, UNCHECKED } from "../advice.ts";
import type { Command } from "../command.ts";
import { Draft } from "../files.ts";
import { storedNamesOf } from "../selection.ts";
import { entries, shown, tally } from "../text.ts";

const CHARACTERS_PER_WRITE = 2 ** 16;

export const snapshot: Command = {
  usage: "[namespace...]",
  arity: { least: 0, most: Infinity },
  summary: "Save the valid entries as JSON Lines",
  details: `Writes the entries of these namespaces, or of all, that are neither dead nor invalidated. A file is
for its owner only, and appears when it is whole.

With CAIRN_CACHE_KEY set, the snapshot is in clear text. Without it, encrypted entries stay encrypted.`,
  options: ["namespace-version", "output", "yes"],
  async run({ args, values, terminal, connect }) {
    const storedNames = storedNamesOf(args, values);
    const { output } = values;
    const draft = output === undefined ? undefined : new Draft(output);
    if (draft?.replaces) await terminal.confirm(`Replace ${shown(output as string)}?`, values.yes);
    const target = await connect();
    const batches = target.checkedEntries(storedNames);
    if (target.setup.isEncrypted)
      terminal.note("This snapshot is in clear text. Unset the key to keep it encrypted.");

    let unchecked = 0;
    /** The entries that were written under a coordinator, and are saved without asking it. */
    let unasked = 0;
    const empty = new Set(storedNames);
    async function* withoutUnchecked(): AsyncIterable<CheckedBatch> {
      for await (const { ns, entries: batch } of batches) {
        empty.delete(ns.storedAs);
        const kept = batch.filter((each) => !target.isUnchecked(ns, each));
        unchecked += batch.length - kept.length;
        if (!ns.fleet) unasked += kept.filter(({ entry }) => contentsOf(entry).epoch).length;
        yield { ns, entries: kept };
      }
    }
    const advance = terminal.progress("Saving");
    let counts: SnapshotProgress | undefined;
    const pieces = snapshotText(withoutUnchecked(), codecsOf({}), (latest) => {
      counts = latest;
      advance(Object.values(latest).reduce((sum, count) => sum + count, unchecked));
    });

    const write = (text: string) => (draft ? draft.write(text) : terminal.print(text));
    let text = "";
    for await (const piece of pieces) {
      text += piece;
      if (text.length < CHARACTERS_PER_WRITE) continue;
      await write(text);
      if (terminal.isClosed) return {};
      text = "";
    }
    await write(text);

    const { written, ...others } = counts as SnapshotProgress;
    const leftOut = { ...others, unchecked };
    // An empty snapshot most often comes of a wrong option, and must not replace a good one.
    if (written) await draft?.publish();
    const summary = `Saved ${entries(written)}.${tally(leftOut) && ` Left out: ${tally(leftOut)}.`}`;
    if (!draft) terminal.note(summary);
    // Among others, a name that is misspelled or lacks its version would go unnoticed until the restore.
    if (written && empty.size)
      terminal.note(`There are no entries of ${[...empty].map(shown).join(", ")}. ${FINDING_ENTRIES}`);
    if (unasked) {
      terminal.note(
        `${entries(unasked)} may be invalidated, as the coordinator was not asked. Under another history, restore --trust would bring them back.`,
      );
    }
    const result = draft && { text: summary, json: { written, ...leftOut } };
    if (unchecked && target.setup.coordinator) {
      return {
        ...result,
        shortfall: `${UNCHECKED} With --no-coordinator, those without dependencies are saved as they are.`,
      };
    }
    if (unchecked)
      terminal.note("Entries with dependencies were left out, as only a coordinator can check them.");
    if (written) return { ...result };
    return {
      ...result,
      shortfall: `There is nothing to save${draft ? ", so no file was written" : ""}. ${FINDING_ENTRIES}`,
    };
  },
};
