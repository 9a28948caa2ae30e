import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import generate from "../../test/prisma/generate.ts";
import { start } from "../child.ts";
import type { Queries } from "../probes/prisma.ts";
import { figure, type Part, times } from "../report.ts";
import { race, ratioOf } from "../rounds.ts";

/** The benchmark uses the Prisma and the schema of the adapter's tests. */
const FOLDER = fileURLToPath(new URL("../../test/prisma", import.meta.url));

const TITLES = { row: "One row by its id", list: "50 rows with two relations" };

export const prisma: Part = async () => {
  if (!existsSync(`${FOLDER}/node_modules`)) execFileSync("npm", ["ci", "--ignore-scripts"], { cwd: FOLDER });
  generate();

  const table = [["Prisma query", "Client", "Best round, µs", "Median, µs", "Time against no cache"]];
  for (const query of ["row", "list"] as const) {
    const on = (client: Queries["client"]) => () =>
      start<number>("prisma", { query, client } satisfies Queries);
    const timings = await race(
      {
        "No cache": on("plain"),
        "withCache, no strategy": on("untouched"),
        "withCache, memory hit": on("hit"),
      },
      { lives: 2 },
    );
    for (const [name, timing] of Object.entries(timings)) {
      const ratio = ratioOf(timing, timings["No cache"]);
      table.push([
        TITLES[query],
        name,
        figure(timing.best / 1000),
        figure(timing.median / 1000),
        times(ratio),
      ]);
    }
  }
  return { table, targets: [] };
};
