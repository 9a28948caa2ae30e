import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { arch, cpus, totalmem, type } from "node:os";
import { figure } from "./report.ts";

/** When and on what a part ran. */
export interface Run {
  date: string;
  machine: string;
  runtimes: string;
}

function redisVersion(): string {
  try {
    return `, Redis ${/v=(\S+)/.exec(execFileSync("redis-server", ["--version"], { encoding: "utf8" }))?.[1]}`;
  } catch {
    // Most parts run without it.
    return "";
  }
}

export function describeRun(): Run {
  const workerd = readFileSync(new URL("../node_modules/workerd/package.json", import.meta.url), "utf8");
  return {
    date: new Date().toISOString().slice(0, 10),
    machine: `${cpus()[0]?.model}, ${cpus().length} cores, ${figure(totalmem() / 2 ** 30)} GiB, ${type()} ${arch()}`,
    runtimes: `Node ${process.versions.node}, workerd ${JSON.parse(workerd).version}${redisVersion()}`,
  };
}
