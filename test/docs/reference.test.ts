import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseSync } from "oxc-parser";
import { expect, it } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { ROOT } from "../support/tsc.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");

/** The names that each entry point exports, types included. */
function exported() {
  return Object.entries(manifest.exports).flatMap(([path, target]) => {
    if (!target.default) return [];
    const source = target.default.replace(/^\.\/dist\/(.*)js$/, "$1ts");
    const entries = parseSync(source, read(source)).module.staticExports.flatMap(({ entries }) => entries);
    return entries.map(({ exportName }) => `${path.replace(".", "cairn-cache")}: ${exportName.name}`);
  });
}

/** The names in the table of the reference. A row with an empty first cell belongs to the entry point above it. */
function listed() {
  let entryPoint = "";
  return read("docs/reference.md")
    .split("\n")
    .filter((line) => line.startsWith("|") && line.includes("`"))
    .flatMap((row) => {
      const [, from, values, types, page] = row.split("|");
      entryPoint = /`(.*)`/.exec(from)?.[1] ?? entryPoint;
      expect(page).toMatch(/\]\(.+\.md/);
      return [...`${values}${types}`.matchAll(/`(\w+)`/g)].map(([, name]) => `${entryPoint}: ${name}`);
    });
}

it("lists every export of every entry point, and nothing else", () => {
  expect(exported()).toContain("cairn-cache: NamespaceOptions");
  expect(listed().sort()).toEqual(exported().sort());
});
