// `npm run bench -- [--traces <folder>] [--write] [part or group …]`. docs/internals/benchmark.md has the method.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { describeRun } from "./machine.ts";
import { Pages } from "./pages.ts";
import { coldStart } from "./parts/cold-start.ts";
import { dependencies } from "./parts/dependencies.ts";
import { coordinator, history } from "./parts/fleet.ts";
import { growth, heap } from "./parts/memory.ts";
import { next } from "./parts/next.ts";
import { prisma } from "./parts/prisma.ts";
import { costs, traces, workloads } from "./parts/ratios.ts";
import { replay, variations } from "./parts/replay.ts";
import { size, spending } from "./parts/size.ts";
import * as speed from "./parts/speed.ts";
import { http, workerd } from "./parts/workerd.ts";
import { markdown, type Part, type Target, targetTable } from "./report.ts";

const { hit, metrics, stale, miss, construction, encrypted, redis, upstash, libsql, scale } = speed;

/** These read the real clock, so they need a quiet machine. */
const TIMED: Record<string, Part> = {
  ...{ hit, miss, stale, redis, "cold-start": coldStart, construction, dependencies, coordinator },
  ...{ metrics, encrypted, upstash, libsql, scale, workerd, http, prisma, next },
};
/** These count events or bytes, so other work on the machine does not change their tables. */
const COUNTED: Record<string, Part> = {
  ...{ replay, variations, traces, costs, workloads },
  ...{ heap, growth, history, size, spending },
};
const PARTS = { ...TIMED, ...COUNTED };
const GROUPS = new Map([
  ["timed", Object.keys(TIMED)],
  ["counted", Object.keys(COUNTED)],
]);
const NEED_TRACES = ["replay", "variations", "traces", "costs"];

function refuse(problem: string): never {
  console.error(`${problem}\nUsage: npm run bench -- [--traces <folder>] [--write] [part or group …]`);
  for (const [group, names] of GROUPS) console.error(`  ${group}: ${names.join(", ")}`);
  process.exit(2);
}

function commandLine() {
  try {
    const options = { traces: { type: "string" }, write: { type: "boolean" } } as const;
    return parseArgs({ options, allowPositionals: true });
  } catch (thrown) {
    refuse((thrown as Error).message);
  }
}

const { values, positionals } = commandLine();
// npm runs scripts in the package's folder, and tells where it was called.
const folder = values.traces && resolve(process.env.INIT_CWD ?? "", values.traces);
const names = positionals.length
  ? new Set(positionals.flatMap((name) => GROUPS.get(name) ?? name))
  : Object.keys(PARTS).filter((name) => folder || !NEED_TRACES.includes(name));
const pages = values.write ? new Pages(fileURLToPath(new URL("..", import.meta.url))) : undefined;

if (folder && !existsSync(folder)) refuse(`There is no folder ${folder}.`);
for (const name of names) {
  if (!Object.hasOwn(PARTS, name)) refuse(`There is no part named ${name}.`);
  if (!folder && NEED_TRACES.includes(name)) refuse(`The ${name} part needs --traces.`);
  if (pages && !pages.hasPlaceFor(name)) refuse(`No page has a <!-- bench:${name} --> marker to write at.`);
}

const targets: Target[] = [];
for (const name of names) {
  const start = performance.now();
  const report = await (PARTS[name] as Part)({ traces: folder });
  console.log(`${name}, in ${Math.round((performance.now() - start) / 1000)} s\n`);
  for (const table of [report.table, ...Object.values(report.moreTables ?? {})])
    console.log(`${markdown(table)}\n`);
  // Each part is written as it ends, so that a run which is stopped keeps what it has measured.
  if (pages) console.log(`Wrote ${pages.write(name, report, describeRun()).join(", ")}.\n`);
  targets.push(...report.targets);
}
if (targets.length) console.log(markdown(targetTable(targets)));
