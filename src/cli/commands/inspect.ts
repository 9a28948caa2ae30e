import { inspect as format } from "node:util";
import { codecsOf } from "../../../stores/base/codec.ts";
import { isEncrypted } from "../../observe/check-entries.ts";
import { inspectTier, type TierInspection } from "../../observe/inspect.ts";
import { valueFields } from "../../observe/snapshot-format.ts";
import type { Cause } from "../../observe/verdict.ts";
import { ENCRYPTED, FINDING_ENTRIES, FINDING_HISTORY, UNCHECKED } from "../advice.ts";
import type { Command } from "../command.ts";
import { describe, storedNamesOf } from "../selection.ts";
import { fromShown, shown, table, timeSpan } from "../text.ts";

const NOTES: Record<string, string> = {
  encrypted: ENCRYPTED,
  unchecked: UNCHECKED,
  unproven: `It is a miss for isolates that follow this history. One with another coordinator, or none, may still serve it. ${FINDING_HISTORY}`,
};

type DescribedEntry = NonNullable<TierInspection["entry"]>;

/** Where the second column of the table starts, so that the lines of a long value stand under its first. */
const VALUE_INDENT = " ".repeat("fresh until  ".length);

function describeDeadline(time: number, left: number): string {
  if (time === Infinity) return "forever";
  if (time <= 0) return "ended by expire";
  return `${new Date(time).toISOString()} (${left ? `in ${timeSpan(left)}` : "passed"})`;
}

function describeValue(value: unknown, state: string): string {
  if (value !== undefined)
    return format(value, { depth: 20, maxArrayLength: 1000 }).replaceAll("\n", `\n${VALUE_INDENT}`);
  return state === "invalid" ? "(in a form that this command does not read)" : '(a remembered "not found")';
}

function describeChange({ type, tag = "", selector }: Cause, state: string): string {
  const call = state === "invalidated" ? "invalidate" : "expire";
  if (type === "key") return state === "invalidated" ? "a set or remove of the key" : "an expire of the key";
  if (type === "tag") return `an ${call} of the tag ${shown(tag)}`;
  if (type === "clear") return "a clear of the namespace";
  if (selector) return `an ${call} of ${describe(selector)}`;
  return state === "invalidated" ? "a change in the namespace" : "no history reaches back to it";
}

function describeCause(cause: Cause, state: string): string {
  const change = describeChange(cause, state);
  if (!cause.dependency) return change;
  const { namespace, key } = cause.dependency;
  return `dependency ${shown(namespace)}${key === undefined ? "" : ` ${shown(key)}`}: ${change}`;
}

function rowsOf(key: string, state: string, entry: DescribedEntry, cause: Cause | undefined): string[][] {
  const rows = [
    ["key", shown(key)],
    ["state", state],
  ];
  if (cause) rows.push(["cause", describeCause(cause, state)]);
  rows.push(["fresh until", describeDeadline(entry.freshUntil, entry.freshFor)]);
  rows.push(["stale until", describeDeadline(entry.staleUntil, entry.staleFor)]);
  if (entry.keptUntil > entry.staleUntil)
    rows.push(["kept until", describeDeadline(entry.keptUntil, entry.keptFor)]);
  rows.push(["tags", entry.tags.map((tag) => shown(`${tag}`)).join(", ") || "-"]);
  for (const { namespace, keys } of entry.dependsOn ?? []) {
    rows.push([
      "depends on",
      `${shown(namespace)}: ${keys?.map(shown).join(", ") ?? "(the whole namespace)"}`,
    ]);
  }
  return [...rows, ["value", describeValue(entry.value, state)]];
}

export const inspect: Command = {
  usage: "<namespace> <key>",
  arity: { least: 2, most: 2 },
  summary: "Show one entry: state, time left, tags, dependencies and value",
  details: `Shows what the store holds for a key, what it depends on, and which change has dropped it. It
changes nothing. An isolate may have another copy in its memory: see inspect of cairn-cache/observe.`,
  options: ["namespace-version"],
  async run({ args: [name = "", givenKey = ""], values, terminal, connect }) {
    const key = fromShown(givenKey);
    const [storedAs = ""] = storedNamesOf([name], values);
    const target = await connect();
    target.expectStore();
    const opened = await target.open(storedAs);
    const { row, held } = await inspectTier(opened, 0, key);
    const { entry, cause, err } = row;
    if (err) throw err;
    let state: string = row.state;
    if (held && isEncrypted({ key, entry: held })) state = "encrypted";
    else if (held && target.isUnchecked(opened.ns, { entry: held, cause })) state = "unchecked";
    const note = NOTES[state];
    if (note) terminal.note(note);
    if (!entry) {
      return {
        json: { namespace: name, key, state },
        shortfall: `There is no such entry. ${FINDING_ENTRIES}`,
      };
    }

    const { value, ...facts } = entry;
    return {
      text: table(rowsOf(key, state, entry, cause)),
      json: {
        namespace: name,
        key,
        state,
        cause,
        ...facts,
        ...(value !== undefined && valueFields(value, codecsOf({}))),
      },
    };
  },
};
