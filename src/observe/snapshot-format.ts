import { type Codecs, decodeValue, encodeValue } from "../../stores/base/codec.ts";
import { defaultCodec } from "../../stores/base/default-codec.ts";
import { contentsOf } from "../contract/envelope.ts";
import { failure } from "../contract/error.ts";
import { fnv1a } from "../contract/hash.ts";
import type { Listed } from "../contract/store.ts";
import { isUsable, NEVER } from "../engine/index.ts";
import { linesOf, type Source } from "./lines.ts";

// A snapshot is JSON Lines: a head, a record for each entry, and an end.
//
//   {"format":"cairn-cache snapshot","version":1,"created":"2030-01-01T00:00:00.000Z"}
//   {"namespace":"user","key":"1","freshUntil":…,"staleUntil":…,"value":{"name":"Ada"},"check":"5d0c2f91"}
//   {"end":true,"entries":1}
//
// A value that is more than JSON is `encoded` as a store would hold it. The text is ASCII, so that no
// shell's code page can change it and no terminal can take it for an escape. docs/internals/snapshots.md has the rest.

const FORMAT = "cairn-cache snapshot";
const VERSION = 1;

type Fields = Record<string, unknown>;

const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

const lineOf = (fields: Fields) => `${JSON.stringify(fields).replace(/[^ -~]/g, escapeUnit)}\n`;

/** A replacer for `JSON.stringify` that sorts the members of every object by name. */
function sortMembers(_name: string, member: unknown): unknown {
  if (!member || typeof member !== "object" || Array.isArray(member)) return member;
  return Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** FNV-1a of what a record says, however it is spaced, escaped or ordered. It shows accidents, not forgery. */
function checksumOf({ namespace, key, freshUntil, staleUntil, value, encoded }: Fields): string {
  const text = JSON.stringify([namespace, key, freshUntil, staleUntil, value, encoded], sortMembers);
  return fnv1a(text).toString(16).padStart(8, "0");
}

/** A value as JSON if that keeps it exactly, and else encoded. Throws a `CacheError` if it cannot be stored. */
export function valueFields(value: unknown, codecs: Codecs): { value: unknown } | { encoded: string } {
  const encoded = encodeValue(value, codecs);
  return codecs[0] === defaultCodec && /^json\|t\d+\|[^!]/.test(encoded) ? { value } : { encoded };
}

export const headLine = (): string =>
  lineOf({ format: FORMAT, version: VERSION, created: new Date().toISOString() });

export const endLine = (entries: number): string => lineOf({ end: true, entries });

export function recordLine(listed: Listed, codecs: Codecs): string {
  const record = recordOf(listed, codecs);
  if (!contentsOf(listed.entry).dependsOn) return lineOf(record);
  // The first release would take an entry with dependencies for damage, and restore nothing after it. So the record
  // travels inside one that has expired, which that release passes over.
  const cover = recordOf({ ...listed, entry: { value: null, freshUntil: 0, staleUntil: 0 } }, codecs);
  return lineOf({ ...cover, dependent: record });
}

function recordOf({ namespace, key, entry }: Listed, codecs: Codecs): Fields {
  const fields = {
    namespace,
    key,
    freshUntil: finiteTime(entry.freshUntil),
    staleUntil: finiteTime(entry.staleUntil),
    ...valueFields(entry.value, codecs),
  };
  return { ...fields, check: checksumOf(fields) };
}

/** JSON has no `Infinity`. */
const finiteTime = (time: number) => (time > 0 ? Math.min(time, NEVER) : 0);

/** The members of a line, if it is a JSON object. The parser's own error would quote the line. */
function fieldsIn(line: string): Fields | undefined {
  try {
    return line[0] === "{" ? JSON.parse(line) : undefined;
  } catch {
    return undefined;
  }
}

/** The entry in a record, or what is wrong with it. */
function listedIn(fields: Fields, codecs: Codecs): Listed | string {
  const { namespace, key, freshUntil, staleUntil, encoded } = fields;
  let { value } = fields;
  try {
    if (fields.check !== checksumOf(fields))
      return "is damaged or was edited: it does not match its checksum";
    if (encoded !== undefined) value = decodeValue(encoded as string, codecs);
  } catch {
    return "has a value that cannot be read: it needs the codec that the snapshot was taken with";
  }
  if (fields.dependent) return listedIn(fields.dependent as Fields, codecs);
  const entry = { value, freshUntil, staleUntil };
  return typeof namespace === "string" && typeof key === "string" && isUsable(entry, -Infinity)
    ? { namespace, key, entry }
    : "is damaged: it is no entry";
}

/** What is wrong with a line that should be the head of a snapshot, if anything. */
function problemWithHead(line: string, isFirstLine: boolean): string | undefined {
  const { format, version } = fieldsIn(line) ?? {};
  if (format !== FORMAT) {
    if (!isFirstLine) return "comes after its end";
    if (line[0] === "[") return "is not its head: a snapshot is JSON Lines, not a JSON array";
    return `is not its head: a snapshot is text that starts with {"format":"${FORMAT}"`;
  }
  if (typeof version !== "number") return "is damaged or was edited: its version is no number";
  return version === VERSION ? undefined : `names version ${version}: upgrade cairn-cache`;
}

/**
 * The entries of a snapshot, or of several that were joined, each with the length of its line. It
 * throws a `CacheError` that names the line at the first sign of damage.
 */
export async function* recordsOf(
  source: Source,
  codecs: Codecs,
): AsyncIterable<{ record: Listed; size: number }> {
  let isInsideSnapshot = false;
  let recordsSinceHead = 0;
  let lineNumber = 0;
  const fault = (problem: string) =>
    failure("invalid_argument", `Line ${lineNumber} of the snapshot ${problem}`);

  for await (const { text, number } of linesOf(source)) {
    const isFirstLine = lineNumber === 0;
    lineNumber = number;
    if (!isInsideSnapshot) {
      const problem = problemWithHead(text, isFirstLine);
      if (problem) throw fault(problem);
      isInsideSnapshot = true;
      recordsSinceHead = 0;
      continue;
    }

    const fields = fieldsIn(text);
    if (!fields) throw fault("is damaged or cut short: it is not a JSON object");
    if (fields.format === FORMAT) throw fault("starts another one, so the one before is cut short");
    if (fields.end === true) {
      if (fields.entries !== recordsSinceHead)
        throw fault(`counts other entries than the ${recordsSinceHead} before it`);
      isInsideSnapshot = false;
      continue;
    }

    const record = listedIn(fields, codecs);
    if (typeof record === "string") throw fault(record);
    recordsSinceHead++;
    yield { record, size: text.length };
  }
  if (lineNumber === 0) throw failure("invalid_argument", "The snapshot is empty");
  if (isInsideSnapshot) throw fault("is the last, but not its end: the snapshot is cut short");
}
