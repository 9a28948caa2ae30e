// `npm run bench -- [--traces <folder>] [part …]`. docs/performance.md describes the method.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { writePage } from "./page.ts";
import { coordinator, history } from "./parts/fleet.ts";
import { growth, heap } from "./parts/memory.ts";
import { costs, traces, workloads } from "./parts/ratios.ts";
import { size, spending } from "./parts/size.ts";
import * as speed from "./parts/speed.ts";
import { http, workerd } from "./parts/workerd.ts";
import { markdown, type Part, type Report, targetTable } from "./report.ts";

const { hit, metrics, stale, miss, construction, encrypted, redis, upstash, libsql, scale } = speed;
const PARTS: Record<string, Part> = {
  ...{ hit, metrics, stale, miss, construction, encrypted, redis, upstash, libsql, scale },
  ...{ heap, growth, traces, costs, workloads, coordinator, history, workerd, http, size, spending },
};
const ALL = Object.keys(PARTS);
const NEED_TRACES = ["traces", "costs"];

function refuse(problem: string): never {
  console.error(`${problem}\nUsage: npm run bench -- [--traces <folder>] [part …]\nParts: ${ALL.join(", ")}`);
  process.exit(2);
}

function commandLine() {
  try {
    return parseArgs({ options: { traces: { type: "string" } }, allowPositionals: true });
  } catch (thrown) {
    refuse((thrown as Error).message);
  }
}

const { values, positionals } = commandLine();
// npm runs scripts in the package's folder, and tells where it was called.
const folder = values.traces && resolve(process.env.INIT_CWD ?? "", values.traces);
const names = positionals.length ? positionals : ALL.filter((name) => folder || !NEED_TRACES.includes(name));
for (const name of names) if (!ALL.includes(name)) refuse(`There is no part named ${name}.`);
if (folder && !existsSync(folder)) refuse(`There is no folder ${folder}.`);
for (const name of names)
  if (!folder && NEED_TRACES.includes(name)) refuse(`The ${name} part needs --traces.`);

const start = performance.now();
const reports = new Map<string, Report>();
for (const name of names) {
  const report = await (PARTS[name] as Part)({ traces: folder });
  reports.set(name, report);
  console.log(
    `${name}, done at ${Math.round((performance.now() - start) / 1000)} s\n\n${markdown(report.table)}\n`,
  );
}
const targets = [...reports.values()].flatMap((report) => report.targets);
if (targets.length) console.log(`${markdown(targetTable(targets))}\n`);

// The page holds the figures of one run, never a mix.
if (reports.size === ALL.length) {
  writePage(reports);
  console.log("Wrote docs/performance.md and docs/performance.svg.");
} else console.log("Only a run of every part, with --traces, rewrites docs/performance.md.");
