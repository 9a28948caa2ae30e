import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { CORE, UNKEY_CORE, weigh } from "../bundles.ts";
import { OURS } from "../libraries/library.ts";
import { atMost, figure, type Part, times } from "../report.ts";
import { type Runner, race, ratioOf } from "../rounds.ts";

const PROBE = fileURLToPath(new URL("../probes/cold-start.js", import.meta.url));
const PROCESSES = 60;
const TITLE = "Evaluate, miss and hit";
const UNKEY = "@unkey/cache";

export const coldStart: Part = async () => {
  const folder = mkdtempSync(join(tmpdir(), "cairn-cold-start-"));
  function save(name: string, code: string | Buffer): string {
    const path = join(folder, `${name}.mjs`);
    writeFileSync(path, code);
    return pathToFileURL(path).href;
  }

  /** Each round is a new process. */
  const contender = (name: string, source: string) => async (): Promise<Runner> => {
    const args = [PROBE, save("empty", ""), save(name, (await weigh(source)).code)];
    return { ask: async () => Number((await promisify(execFile)(process.execPath, args)).stdout), stop() {} };
  };

  const timings = await race(
    { [UNKEY]: contender("unkey", UNKEY_CORE), [OURS]: contender("cairn", CORE) },
    { lives: 1, rounds: PROCESSES },
  ).finally(() => rmSync(folder, { recursive: true }));
  return {
    table: [
      [TITLE, "Best, ms", "Median, ms", `Time against ${OURS}`],
      ...Object.entries(timings).map(([name, timing]) => [
        name,
        figure(timing.best / 1e6, 2),
        figure(timing.median / 1e6, 2),
        times(ratioOf(timing, timings[OURS])),
      ]),
    ],
    targets: [atMost(TITLE, 2, UNKEY, ratioOf(timings[OURS], timings[UNKEY]))],
  };
};
