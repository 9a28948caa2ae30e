/** What a terminal may act on or hide: controls, marks that reorder text, and halves of a character. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

const spelledOut = (character: string) =>
  character
    .split("")
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .join("");

/** Text that is harmless on a terminal. Only its line ends are left, and JSON stays the same JSON. */
export const harmless = (text: string): string =>
  text.replace(UNSAFE, (character) => (character === "\n" ? character : spelledOut(character)));

/** A key, tag or name on one line: as it is, or as a JSON string if that would hide or blur any of it. */
export const shown = (name: string): string =>
  /^$|^["\s]|\s$/.test(name) || name.search(UNSAFE) >= 0 ? harmless(JSON.stringify(name)) : name;

/** The name that `shown` prints as this text. Any other text, also one in quotes, is a name as it stands. */
export function fromShown(text: string): string {
  try {
    const name: unknown = JSON.parse(text);
    return typeof name === "string" && shown(name) === text ? name : text;
  } catch {
    return text;
  }
}

/** "1 entry", "1,200 entries". */
export const entries = (count: number): string =>
  `${count.toLocaleString("en-US")} ${count === 1 ? "entry" : "entries"}`;

/** The counts that are not 0, as "2 expired, 1 present". */
export const tally = (counts: Record<string, number>): string =>
  Object.entries(counts)
    .flatMap(([name, count]) => (count ? `${count.toLocaleString("en-US")} ${name}` : []))
    .join(", ");

/** A time in its two largest units, as "4m 10s". */
export function timeSpan(ms: number): string {
  if (ms === Infinity) return "forever";
  const seconds = Math.ceil(ms / 1000);
  const parts = Object.entries({
    d: seconds / 86_400,
    h: (seconds / 3600) % 24,
    m: (seconds / 60) % 60,
    s: seconds % 60,
  }).map(([unit, count]) => Math.floor(count) + unit);
  const first = parts.findIndex((part) => part[0] !== "0");
  return first < 0 ? "0s" : parts.slice(first, first + 2).join(" ");
}

/** Rows in aligned columns. */
export function table(rows: string[][], indent = ""): string {
  const widths: number[] = [];
  for (const row of rows)
    for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  const lineOf = (row: string[]) => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ");
  return rows.map((row) => indent + lineOf(row).trimEnd()).join("\n");
}
