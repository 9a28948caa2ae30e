import { inspect as format } from "node:util";
import { codecsOf } from "../../../stores/base/codec.ts";
import { inspectTier } from "../../observe/inspect.ts";
import { valueFields } from "../../observe/snapshot-format.ts";
import { isSealed } from "../../observe/standing.ts";
import { ENCRYPTED, FINDING_ENTRIES, FINDING_HISTORY, UNCHECKED } from "../advice.ts";
import type { Command } from "../command.ts";
import { storedNamesOf } from "../selection.ts";
import { fromShown, shown, table, timeSpan } from "../text.ts";

const NOTES: Record<string, string> = {
  encrypted: ENCRYPTED,
  unchecked: UNCHECKED,
  unproven: `It is a miss for isolates that follow this history. One with another coordinator, or none, may still serve it. ${FINDING_HISTORY}`,
};

const deadline = (time: number, left: number) =>
  time === Infinity
    ? "forever"
    : time <= 0
      ? "ended by expire"
      : `${new Date(time).toISOString()} (${left ? `in ${timeSpan(left)}` : "passed"})`;

export const inspect: Command = {
  usage: "<namespace> <key>",
  arity: [2, 2],
  summary: "Show one entry: state, time left, tags and value",
  details: `Shows what the store holds for a key, and whether the coordinator has invalidated it. It changes
nothing. An isolate may have another copy in its memory: see inspect of cairn-cache/observe.`,
  options: ["namespace-version"],
  async run({ args: [name = "", givenKey = ""], values, terminal, connect }) {
    const key = fromShown(givenKey);
    const [storedAs = ""] = storedNamesOf([name], values);
    const target = await connect();
    const store = target.expectStore();
    const { scope } = await target.open(storedAs);
    const [{ state: found, entry, err }, held] = await inspectTier(scope, store, key);
    if (err) throw err;
    const state =
      held && isSealed({ key, entry: held })
        ? "encrypted"
        : held && target.isUnchecked(scope, held)
          ? "unchecked"
          : found;
    if (NOTES[state]) terminal.note(NOTES[state]);
    if (!entry) {
      return {
        json: { namespace: name, key, state },
        shortfall: `There is no such entry. ${FINDING_ENTRIES}`,
      };
    }

    const { value, ...facts } = entry;
    const rows = [
      ["key", shown(key)],
      ["state", state],
      ["fresh until", deadline(entry.freshUntil, entry.freshFor)],
      ["stale until", deadline(entry.staleUntil, entry.staleFor)],
      ...(entry.keptUntil > entry.staleUntil
        ? [["kept until", deadline(entry.keptUntil, entry.keptFor)]]
        : []),
      ["tags", entry.tags.map((tag) => shown(`${tag}`)).join(", ") || "-"],
    ];
    const text =
      value === undefined
        ? state === "invalid"
          ? "(in a form that this command does not read)"
          : '(a remembered "not found")'
        : format(value, { depth: 20, maxArrayLength: 1000 });
    return {
      text: table([...rows, ["value", text.replaceAll("\n", `\n${" ".repeat("fresh until  ".length)}`)]]),
      json: {
        namespace: name,
        key,
        state,
        ...facts,
        ...(value !== undefined && valueFields(value, codecsOf({}))),
      },
    };
  },
};
