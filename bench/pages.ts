import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Run } from "./machine.ts";
import { markdown, type Report } from "./report.ts";

/** The table that tells when and on what each part last ran. */
const RUNS = "runs";
const RUNS_HEAD = ["Parts", "Date", "Machine", "Runtimes"];

/** What stands between the two markers of a table. It never reaches past the marker of another table. */
const placeOf = (name: string) =>
  new RegExp(`(?<=<!-- bench:${name} -->\n)(?:(?!<!-- bench:).)*?(?=<!-- /bench -->)`, "s");

/** The README and the docs. A table goes between its markers in each page that has them. Prose is left alone. */
export class Pages {
  readonly #root: string;

  constructor(root: string) {
    this.#root = root;
  }

  hasPlaceFor(name: string): boolean {
    return this.#pagesWith(name).length > 0;
  }

  /** Writes what one part found, and gives the paths of the files that hold it. */
  write(part: string, { table, moreTables, files = {} }: Report, run: Run): string[] {
    const tables = Object.entries({ [part]: table, ...moreTables, [RUNS]: this.#runsWith(part, run) });
    for (const [name] of tables) {
      if (!this.hasPlaceFor(name)) throw new Error(`No page has a <!-- bench:${name} --> marker to write at`);
    }
    const written = new Set(Object.keys(files));
    for (const [path, text] of Object.entries(files)) writeFileSync(join(this.#root, path), text);
    for (const [name, rows] of tables) {
      for (const page of this.#pagesWith(name)) {
        const text = this.#read(page).replace(placeOf(name), () => `\n${markdown(rows)}\n\n`);
        writeFileSync(join(this.#root, page), text);
        written.add(page);
      }
    }
    return [...written];
  }

  /** The table of runs, with `part` moved to the row of this run. */
  #runsWith(part: string, { date, machine, runtimes }: Run): string[][] {
    const [page] = this.#pagesWith(RUNS);
    const lines = (page && placeOf(RUNS).exec(this.#read(page))?.[0].trim().split("\n").slice(2)) || [];
    const runOfPart = new Map<string, string>();
    for (const line of lines) {
      const [parts = "", ...run] = line
        .split("|")
        .slice(1, -1)
        .map((cell) => cell.trim());
      for (const each of parts.split(", ")) runOfPart.set(each, run.join("|"));
    }
    runOfPart.set(part, [date, machine, runtimes].join("|"));
    const partsOf = (run: string) => [...runOfPart.keys()].filter((each) => runOfPart.get(each) === run);
    const rows = [...new Set(runOfPart.values())].map((run) => [partsOf(run).join(", "), ...run.split("|")]);
    return [RUNS_HEAD, ...rows];
  }

  #pagesWith(name: string): string[] {
    const pages = globSync(["README.md", "docs/**/*.md"], { cwd: this.#root });
    return pages.filter((page) => placeOf(name).test(this.#read(page)));
  }

  #read(page: string): string {
    return readFileSync(join(this.#root, page), "utf8");
  }
}
