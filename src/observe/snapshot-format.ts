import { type Codecs, decodeValue, encodeValue } from "../../stores/base/codec.ts";
import { defaultCodec } from "../../stores/base/default-codec.ts";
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
// shell's code page can change it and no terminal can take it for an escape.

const FORMAT = "cairn-cache snapshot";
const VERSION = 1;

type Fields = Record<string, unknown>;

const lineOf = (fields: Fields) =>
  `${JSON.stringify(fields).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)}\n`;

const inOrder = (_name: string, member: unknown) =>
  member && typeof member === "object" && !Array.isArray(member)
    ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)))
    : member;

/** FNV-1a of what a record says, however it is spaced, escaped or ordered. It shows accidents, not forgery. */
function checkOf({ namespace, key, freshUntil, staleUntil, value, encoded }: Fields): string {
  const text = JSON.stringify([namespace, key, freshUntil, staleUntil, value, encoded], inOrder);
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

export function recordLine({ namespace, key, entry }: Listed, codecs: Codecs): string {
  // JSON has no Infinity.
  const [freshUntil, staleUntil] = [entry.freshUntil, entry.staleUntil].map((time) =>
    time > 0 ? Math.min(time, NEVER) : 0,
  );
  const fields = { namespace, key, freshUntil, staleUntil, ...valueFields(entry.value, codecs) };
  return lineOf({ ...fields, check: checkOf(fields) });
}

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
    if (fields.check !== checkOf(fields)) return "is damaged or was edited: it does not match its checksum";
    if (encoded !== undefined) value = decodeValue(encoded as string, codecs);
  } catch {
    return "has a value that cannot be read: it needs the codec that the snapshot was taken with";
  }
  const entry = { value, freshUntil, staleUntil };
  return typeof namespace === "string" && typeof key === "string" && isUsable(entry, -Infinity)
    ? { namespace, key, entry }
    : "is damaged: it is no entry";
}

/**
 * The entries of a snapshot, or of several that were joined, each with the length of its line. It
 * throws a `CacheError` that names the line at the first sign of damage.
 */
export async function* recordsOf(source: Source, codecs: Codecs): AsyncIterable<[Listed, size: number]> {
  /** The records since the head; `undefined` outside a snapshot. */
  let count: number | undefined;
  let last = 0;
  const fault = (problem: string) => failure("invalid_argument", `Line ${last} of the snapshot ${problem}`);

  for await (const [line, number] of linesOf(source)) {
    const isFirst = !last;
    last = number;
    const fields = fieldsIn(line);
    if (count === undefined) {
      if (fields?.format !== FORMAT && !isFirst) throw fault("comes after its end");
      if (fields?.format !== FORMAT) {
        const form =
          line[0] === "[" ? "JSON Lines, not a JSON array" : `text that starts with {"format":"${FORMAT}"`;
        throw fault(`is not its head: a snapshot is ${form}`);
      }
      if (typeof fields.version !== "number")
        throw fault("is damaged or was edited: its version is no number");
      if (fields.version !== VERSION) throw fault(`names version ${fields.version}: upgrade cairn-cache`);
      count = 0;
    } else if (!fields) throw fault("is damaged or cut short: it is not a JSON object");
    else if (fields.format === FORMAT) throw fault("starts another one, so the one before is cut short");
    else if (fields.end === true) {
      if (fields.entries !== count) throw fault(`counts other entries than the ${count} before it`);
      count = undefined;
    } else {
      const listed = listedIn(fields, codecs);
      if (typeof listed === "string") throw fault(listed);
      count++;
      yield [listed, line.length];
    }
  }
  if (!last) throw failure("invalid_argument", "The snapshot is empty");
  if (count !== undefined) throw fault("is the last, but not its end: the snapshot is cut short");
}
