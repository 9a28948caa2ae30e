/** A goal of the project, and how a run stands to it. Goals are printed, and never written to the docs. */
export interface Target {
  name: string;
  goal: string;
  reached: string;
  isMet: boolean;
}

/** What one part of the benchmark found. The first row of `table` is its head. */
export interface Report {
  table: string[][];
  targets: Target[];
  /** By the names of their markers in the docs. The marker of `table` has the name of the part. */
  moreTables?: Record<string, string[][]>;
  /** Whole files, such as a chart, by their paths from the root of the repository. */
  files?: Record<string, string>;
}

/** What the command line gives a part. */
export interface Options {
  traces: string | undefined;
}

export type Part = (options: Options) => Promise<Report>;

export const figure = (value: number, digits = 0): string =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const times = (ratio: number): string => `${figure(ratio, 2)}×`;

/** The target that cairn-cache be so many times as fast as `rival`. */
export const asFast = (name: string, goal: number, rival: string, ratio: number): Target => ({
  name,
  goal: `at least ${goal}× as fast as ${rival}`,
  reached: times(ratio),
  isMet: ratio >= goal,
});

/** The target that cairn-cache take no more than so many times as long as `rival`. */
export const atMost = (name: string, goal: number, rival: string, ratio: number): Target => ({
  name,
  goal: `at most ${goal}× the time of ${rival}`,
  reached: times(ratio),
  isMet: ratio <= goal,
});

export const targetTable = (targets: Target[]): string[][] => [
  ["Measure", "Target", "Reached", "Met"],
  ...targets.map(({ name, goal, reached, isMet }) => [name, goal, reached, isMet ? "yes" : "NO"]),
];

/** A Markdown table that also reads well in a terminal. Columns of figures are set to the right. */
export function markdown([head = [], ...rows]: string[][]): string {
  const columns = head.map((title, at) => ({
    width: Math.max(3, title.length, ...rows.map((row) => row[at]?.length ?? 0)),
    isFigures: at > 0 && rows.every((row) => /^([-+]?\d|$)/.test(row[at] ?? "")),
  }));
  const line = (cells: string[]) =>
    `| ${columns.map(({ width, isFigures }, at) => (cells[at] ?? "")[isFigures ? "padStart" : "padEnd"](width)).join(" | ")} |`;
  const rule = columns.map(({ width, isFigures }) => (isFigures ? ":" : "").padStart(width, "-"));
  return [head, rule, ...rows].map(line).join("\n");
}
