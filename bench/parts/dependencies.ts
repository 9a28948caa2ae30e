import { startRedis } from "../../test/support/redis.ts";
import { OURS } from "../libraries/library.ts";
import type { Calls } from "../probes/calls.ts";
import { atMost, figure, type Part, times } from "../report.ts";
import { race, ratioOf } from "../rounds.ts";
import { calls } from "./speed.ts";

const HEAD = [
  "Fresh hit with ten dependencies",
  "Best round, ns",
  "Median, ns",
  "Time against a plain hit",
  "Against one with a storage in use",
];

async function compare(name: string, setup?: Pick<Calls, "variant" | "url">) {
  const hit = { library: OURS, outcome: "hit", entries: 1000, ...setup } as const;
  const { plain, plainWithStorage, dependent } = await race({
    plain: calls(hit),
    plainWithStorage: calls({ ...hit, usesAsyncContext: true }),
    dependent: calls({ ...hit, dependencies: 10 }),
  });
  const ratio = ratioOf(dependent, plain);
  const ratios = [ratio, ratioOf(dependent, plainWithStorage)];
  return {
    row: [name, figure(dependent.best), figure(dependent.median), ...ratios.map(times)],
    target: atMost(`Ten dependencies: ${name.toLowerCase()}`, 2, "a plain hit", ratio),
  };
}

export const dependencies: Part = async () => {
  const local = await compare("No coordinator");
  const { url, stop } = await startRedis();
  const coordinated = await compare("With a coordinator", { variant: "coordinator", url }).finally(stop);
  return { table: [HEAD, local.row, coordinated.row], targets: [local.target, coordinated.target] };
};
