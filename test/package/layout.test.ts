import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative, resolve } from "node:path";
import { expect, it, onTestFinished } from "vitest";

// `npm run lint` holds the source to its layout. This shows that the rules in biome.json catch what they are meant to.

/** Top to bottom. A file may import from the rows below its own, and from its own folder. */
const ROWS = [
  ["src/cli", "src/node", "src/adapters/next"],
  ["src/http", "src/observe"],
  ["src/api"],
  ["src/fleet", "src/loading", "src/testing"],
  ["src/engine"],
  ["middleware"],
  ["stores"],
  ["src/contract"],
];
const rowOf = (folder) => ROWS.findIndex((row) => row.includes(folder));

/** Lints a project of these files, and gives the names of those that break `rule`. */
function offenders(files, rule) {
  const root = mkdtempSync(join(tmpdir(), "cairn-layout-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const { linter, overrides } = JSON.parse(readFileSync("biome.json", "utf8"));
  for (const [path, text] of Object.entries({
    ...files,
    "biome.json": JSON.stringify({ linter, overrides }),
  })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const args = ["lint", "--reporter=github", "--max-diagnostics=none", "."];
  const { stdout } = spawnSync(resolve("node_modules/.bin/biome"), args, { cwd: root, encoding: "utf8" });
  const found = [...stdout.matchAll(/^::error title=lint\/\w+\/(\w+),file=([^,]+)/gm)];
  return found
    .flatMap(([, name, path]) => (name === rule ? path.replace(/^.*cairn-layout-\w+\//, "") : []))
    .sort();
}

const importOf = (from, to) => `import "./${relative(from, to)}";\n`.replace("./../", "../");

it("refuses every import that goes up or sideways, and no other", () => {
  const files = {};
  const expected = [];
  for (const from of ROWS.flat()) {
    for (const to of ROWS.flat()) {
      const path = `${from}/imports-${to.replaceAll("/", "-")}.ts`;
      files[path] = importOf(from, `${to}/index.ts`);
      if (from !== to && rowOf(to) <= rowOf(from)) expected.push(path);
    }
  }
  expect(offenders(files, "noRestrictedImports")).toEqual(expected.sort());
});

it("refuses an import of the engine that goes past its index", () => {
  const folders = ROWS.slice(0, rowOf("src/engine")).flat();
  const files = Object.fromEntries(
    folders.map((from) => [`${from}/a.ts`, importOf(from, "src/engine/tiers/read-down.ts")]),
  );
  expect(offenders(files, "noRestrictedImports")).toEqual(Object.keys(files).sort());
});

it("refuses a circle of imports, even of types", () => {
  const files = {
    "src/engine/a.ts": 'import type { B } from "./b.ts";\nexport type A = B[];\n',
    "src/engine/b.ts": 'import type { A } from "./a.ts";\nexport type B = { a: A };\n',
  };
  expect(offenders(files, "noImportCycles")).toEqual(Object.keys(files));
});

it("allows Node's modules only in the command, in /node and in /next", () => {
  const files = Object.fromEntries(
    [...ROWS.flat(), "src/adapters/prisma"].map((folder) => [`${folder}/a.ts`, 'import "node:fs";\n']),
  );
  const allowed = ["src/cli/a.ts", "src/node/a.ts", "src/adapters/next/a.ts"];
  expect(offenders(files, "noNodejsModules")).toEqual(
    Object.keys(files)
      .filter((path) => !allowed.includes(path))
      .sort(),
  );
});
