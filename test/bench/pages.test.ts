import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { Pages } from "../../bench/pages.ts";
import { scratch } from "../support/tsc.ts";

const place = (name, text = "") => `<!-- bench:${name} -->\n${text}<!-- /bench -->\n`;
const report = { table: [["Head"], ["$& 1"]], targets: [] };
const TABLE = "\n| Head |\n| ---- |\n| $& 1 |\n\n";
const on = (date) => ({ date, machine: "machine", runtimes: "Node, Redis" });
const read = (folder, page) => readFileSync(join(folder.path, page), "utf8");

it("rewrites a part's table in each page that has it, and nothing else", () => {
  const page = (hit) => `Before\n${place("hit", hit)}Between\n${place("miss", "old miss\n")}After\n`;
  using folder = scratch({ "README.md": page(), "docs/a.md": page("old\n"), "docs/b/c.md": place("runs") });
  new Pages(folder.path).write("hit", report, on("1 May"));
  expect(read(folder, "README.md")).toBe(page(TABLE));
  expect(read(folder, "docs/a.md")).toBe(page(TABLE));
});

it("lists each part under the run that last wrote it", () => {
  using folder = scratch({
    "README.md": place("a") + place("b") + place("c"),
    "docs/runs.md": place("runs"),
  });
  const pages = new Pages(folder.path);
  for (const part of ["a", "b", "c"]) pages.write(part, report, on("1 May"));
  pages.write("b", report, on("2 May"));
  expect(read(folder, "docs/runs.md").match(/^.* May.*$/gm)).toEqual([
    "| a, c  | 1 May | machine | Node, Redis |",
    "| b     | 2 May | machine | Node, Redis |",
  ]);
});

it("writes nothing when a table's markers are not both there", () => {
  const page = `${place("hit")}<!-- bench:more -->\nProse\n${place("runs")}`;
  using folder = scratch({ "README.md": page });
  const write = () =>
    new Pages(folder.path).write("hit", { ...report, moreTables: { more: [] } }, on("1 May"));
  expect(write).toThrow("No page has a <!-- bench:more --> marker");
  expect(read(folder, "README.md")).toBe(page);
});
