import { parseDictionary } from "structured-headers";

// Readers of header fields. Each takes time in proportion to its input, and none throws.

/** Cache directives by lower-case name. One without an argument has the empty text. */
export type Directives = Map<string, string>;

/** The members of a comma-separated list that has no quoted strings. */
export const membersOf = (field: string | null): string[] =>
  field ? field.split(",").flatMap((member) => member.trim() || []) : [];

/** Whether a field is a list that says whom a response is for or what invalidates it. Such a list may only grow. */
export const isCumulative = (name: string) =>
  name === "vary" || name === "cache-vary" || name === "cache-tag";

/** Adds to a list those of `members` that it lacks. Only tags are case-sensitive. */
export function addMembers(headers: Headers, name: string, members: string[]): void {
  const fold = (member: string) => (name === "cache-tag" ? member : member.toLowerCase());
  const listed = new Set(membersOf(headers.get(name)).map(fold));
  for (const member of new Set(members)) if (!listed.has(fold(member))) headers.append(name, member);
}

/** As `membersOf`, but quoted strings stay whole. A quote that never closes hides nothing. */
function quotedMembersOf(field: string): string[] {
  const members: string[] = [];
  let start = 0;
  let isQuoted = false;
  for (let at = 0; at < field.length; at++) {
    const char = field[at];
    if (char === '"') isQuoted = !isQuoted;
    // A backslash in quotes escapes the next character, which is skipped.
    else if (isQuoted && char === "\\") at++;
    // A semicolon is a common slip, and `public; no-store` must not be stored.
    else if (!isQuoted && (char === "," || char === ";")) {
      members.push(field.slice(start, at));
      start = at + 1;
    }
  }
  const rest = field.slice(start);
  return members.concat(isQuoted ? rest.split(/[,;]/) : rest);
}

const DIRECTIVE = /^(?<name>[\w!#$%&'*+.^`|~-]+)(?<rest>.*)/s;

/** The argument in what follows a directive's name: `60` in `=60` and in `="60"`. */
const argumentOf = (rest: string) => rest.replace(/^="(.*)"$|^=/s, "$1");

/** Reads `Cache-Control` (RFC 9111, section 5.2). Of a repeated directive the first counts. */
export function directivesOf(field: string | null): Directives {
  const directives: Directives = new Map();
  for (const member of field ? quotedMembersOf(field) : []) {
    const { name: spelled, rest = "" } = DIRECTIVE.exec(member.trim())?.groups ?? {};
    const name = spelled?.toLowerCase();
    if (name && !directives.has(name)) directives.set(name, argumentOf(rest));
  }
  return directives;
}

/** Reads `CDN-Cache-Control` (RFC 9213). It gives `undefined` for a field that is to be ignored. */
export function targetedDirectivesOf(field: string | null): Directives | undefined {
  if (!field) return;
  const directives: Directives = new Map();
  try {
    for (const [name, [value]] of parseDictionary(field)) {
      const takesSeconds = /^(max-age|s-maxage|stale-)/.test(name);
      if (takesSeconds && !Number.isInteger(value)) return;
      if (value !== false) directives.set(name, typeof value === "number" ? `${value}` : "");
    }
  } catch {
    return;
  }
  return directives;
}

/** RFC 9111, section 1.2.2: a greater number of seconds counts as this one. */
export const LONGEST_DURATION = 2 ** 31 * 1000;

/** A number of seconds, in milliseconds. Anything but digits is 0. */
export const millisecondsOf = (seconds = ""): number =>
  /^\d+$/.test(seconds) ? Math.min(Number(seconds) * 1000, LONGEST_DURATION) : 0;

const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const DATE_FORMS = [
  /^[a-z]{3}, (?<day>\d\d) (?<month>[a-z]{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) gmt$/,
  /^[a-z]{3,6}day, (?<day>\d\d)-(?<month>[a-z]{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) gmt$/,
  /^[a-z]{3} (?<month>[a-z]{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/**
 * An HTTP date in any of its three forms (RFC 9110, section 5.6.7), or `NaN`. `Date.parse` would not
 * do: it takes `Expires: 3000` for a year, and the third form for local time.
 */
export function dateOf(field: string | null): number {
  for (const form of field ? DATE_FORMS : []) {
    const parts = form.exec(field?.toLowerCase() ?? "")?.groups;
    if (!parts) continue;
    const { day, month, year, time } = parts as Record<"day" | "month" | "year" | "time", string>;
    const date = new Date(`2000-01-01T${time}Z`);
    date.setUTCFullYear(fullYearOf(year), MONTHS.indexOf(month), Number(day));
    // `Date` carries 31 February over into March, and 24:00 into the next day.
    const isReal = MONTHS[date.getUTCMonth()] === month && date.toISOString().includes(time);
    return isReal ? date.getTime() : NaN;
  }
  return NaN;
}

/** A year of two digits is the latest such year that is at most 50 years ahead. */
function fullYearOf(year: string): number {
  if (year.length > 2) return Number(year);
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - Number(year)) % 100);
}

/** Whether `If-None-Match` names this entity tag, by the weak comparison. */
export function listsEtag(field: string, etag: string | null): boolean {
  const opaque = etag?.replace(/^W\//, "");
  return field === "*" || field === etag || !!field.match(/"[^"]*"/g)?.some((tag) => tag === opaque);
}

/**
 * The bytes that `Range` asks of a body, with `end` just past them. It gives `undefined` for anything
 * but one valid range, and `start >= end` for one that lies outside the body.
 */
export function rangeOf(field: string, size: number): { start: number; end: number } | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(field) ?? [];
  // `bytes=-5` asks for the last five bytes.
  if (!first) return last ? { start: Math.max(size - Number(last), 0), end: size } : undefined;
  const start = Number(first);
  if (!last) return { start, end: size };
  return Number(last) < start ? undefined : { start, end: Math.min(Number(last) + 1, size) };
}
