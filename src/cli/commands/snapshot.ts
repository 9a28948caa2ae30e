import { codecsOf } from "../../../stores/base/codec.ts";
import { contentsOf } from "../../contract/envelope.ts";
import { type SnapshotProgress, snapshotText } from "../../observe/snapshot.ts";
import type { Surveyed } from "../../observe/survey.ts";
import { FINDING_ENTRIES, UNCHECKED } from "../advice.ts";
import type { Command } from "../command.ts";
import { Draft } from "../files.ts";
import { storedNamesOf } from "../selection.ts";
import { entries, shown, tally } from "../text.ts";

/** How many characters are written at once. */
const PIECE = 2 ** 16;

export const snapshot: Command = {
  usage: "[namespace...]",
  arity: [0, Infinity],
  summary: "Save the good entries as JSON Lines",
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
    const surveyed = target.survey(storedNames);
    if (target.setup.isEncrypted)
      terminal.note("This snapshot is in clear text. Unset the key to keep it encrypted.");

    let [unchecked, unasked] = [0, 0];
    const empty = new Set(storedNames);
    async function* checked(): AsyncIterable<Surveyed> {
      for await (const [scope, batch] of surveyed) {
        empty.delete(scope.storedAs);
        const kept = batch.filter(({ entry }) => !target.isUnchecked(scope, entry));
        unchecked += batch.length - kept.length;
        if (!scope.fleet) unasked += kept.filter(({ entry }) => contentsOf(entry).epoch).length;
        yield [scope, kept];
      }
    }
    const advance = terminal.progress("Saving");
    let counts: SnapshotProgress | undefined;
    const pieces = snapshotText(checked(), codecsOf({}), (latest) => {
      counts = latest;
      advance(Object.values(latest).reduce((sum, count) => sum + count, unchecked));
    });

    const write = (text: string) => (draft ? draft.write(text) : terminal.print(text));
    let text = "";
    for await (const piece of pieces) {
      text += piece;
      if (text.length < PIECE) continue;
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
    return {
      ...(draft && { text: summary, json: { written, ...leftOut } }),
      shortfall: unchecked
        ? `${UNCHECKED} With --no-coordinator they are saved as they are.`
        : written
          ? undefined
          : `There is nothing to save${draft ? ", so no file was written" : ""}. ${FINDING_ENTRIES}`,
    };
  },
};
