import { contentsOf } from "../../contract/envelope.ts";
import type { Listed } from "../../contract/store.ts";
import { isEncrypted } from "../../observe/check-entries.ts";
import { ENCRYPTED, FINDING_ENTRIES, UNCHECKED } from "../advice.ts";
import type { Command } from "../command.ts";
import { expectUsage } from "../problem.ts";
import { selectorOf, storedNamesOf, testOf } from "../selection.ts";
import { shown } from "../text.ts";

export const keys: Command = {
  usage: "<namespace>",
  arity: { least: 1, most: 1 },
  summary: "List the stored keys and their states",
  details: `Prints the state and key of each stored entry, in no set order. With a selector, it shows what
invalidate would drop. A key that is not plain text is printed as a JSON string.`,
  options: ["namespace-version", "tag", "match", "prefix", "pattern", "limit"],
  async run({ args, values, terminal, connect }) {
    const matches = testOf(selectorOf(values) ?? { prefix: "" });
    expectUsage(/^[1-9]\d*$/.test(values.limit ?? "1"), "--limit must be a whole number above 0.");
    const limit = Number(values.limit ?? Infinity);
    const target = await connect();
    const advance = terminal.progress("Reading");
    const notes = new Set<string>();
    let read = 0;
    let listed = 0;
    const selects = (each: Listed) => {
      advance(++read);
      if (isEncrypted(each)) notes.add(ENCRYPTED);
      return matches(each);
    };

    for await (const { ns, entries: batch } of target.checkedEntries(storedNamesOf(args, values), selects)) {
      let text = "";
      for (const checked of batch.slice(0, limit - listed)) {
        const { key } = checked;
        const state = target.stateOf(ns, checked);
        if (state === "unchecked") notes.add(UNCHECKED);
        text += values.json
          ? `${listed ? "," : "["}\n  ${JSON.stringify({ key, state, tags: contentsOf(checked.entry).tags ?? [] })}`
          : `${state.padEnd(12)} ${shown(key)}\n`;
        listed++;
      }
      await terminal.print(text);
      if (listed >= limit || terminal.isClosed) break;
    }
    if (values.json) await terminal.print(listed ? "\n]\n" : "[]\n");
    for (const note of notes) terminal.note(note);
    if (listed) return {};
    return { shortfall: read ? "No entry matches." : `There are no entries. ${FINDING_ENTRIES}` };
  },
};
