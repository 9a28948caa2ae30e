// Builds dist/ from nothing. Plain JavaScript, because an install from a git URL may run it on Node 20.
//
// npm runs it as `prepack` for a tarball, and as `preprepare` after `npm ci` and in an install from a git URL.
// The usual `prepare` would cover all three, but npm warns everyone who installs a tarball that has that script.
import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";

const { exports } = JSON.parse(readFileSync("package.json", "utf8"));

rmSync("dist", { recursive: true, force: true });
const { status } = spawnSync("tsc -p tsconfig.build.json", { shell: true, stdio: "inherit" });
process.exitCode = status ?? 1;

// tsc puts a helper around each import of a computed name. This one names no file, and every Worker would carry it.
const context = "dist/src/engine/context.js";
const emitted = readFileSync(context, "utf8");
writeFileSync(
  context,
  emitted
    .replace(/^var __rewriteRelativeImportExtension = .*?\n};\n/s, "")
    .replace(/__rewriteRelativeImportExtension\((.*?)\)/, "$1"),
);

// `require` is led to the ES modules, so that a process has one copy of the flights and of each class.
// Node needs no help with that, but TypeScript with `module: node16` refuses it outside a declaration file.
for (const { require: commonjs, default: esm } of Object.values(exports)) {
  if (!commonjs) continue;
  const target = JSON.stringify(`./${basename(esm)}`);
  writeFileSync(commonjs.default, `module.exports = require(${target});\n`);
  writeFileSync(
    commonjs.types,
    `// @ts-ignore: Node 20.19 can require an ES module.\nexport * from ${target};\n`,
  );
}
