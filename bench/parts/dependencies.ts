import { startRedis } from "../../test/support/redis.ts";
import { OURS } from "../libraries/library.ts";
import { atMost, figure, type Part, times } from "../report.ts";
import { race, ratioOf, type Timing } from "../rounds.ts";
import { calls } from "./speed.ts";

export const dependencies: Part = async () => {
  const { url, stop } = await startRedis();
  const local = { library: OURS, outcome: "hit", entries: 1000 } as const;
  const coordinated = { ...local, variant: "coordinator", url } as const;
  const timings = await race({
    plain: calls(local),
    dependent: calls({ ...local, dependencies: 10 }),
    coordinatedPlain: calls(coordinated),
    coordinatedDependent: calls({ ...coordinated, dependencies: 10 }),
  }).finally(stop);

  const compare = (name: string, plain: Timing, dependent: Timing) => {
    const ratio = ratioOf(dependent, plain);
    return {
      row: [name, figure(dependent.best), figure(dependent.median), times(ratio)],
      target: atMost(`Ten dependencies: ${name.toLowerCase()}`, 2, "a plain hit", ratio),
    };
  };
  const results = [
    compare("No coordinator", timings.plain, timings.dependent),
    compare("With a coordinator", timings.coordinatedPlain, timings.coordinatedDependent),
  ];
  return {
    table: [
      ["Fresh hit with ten dependencies", "Best round, ns", "Median, ns", "Time against a plain hit"],
      ...results.map(({ row }) => row),
    ],
    targets: results.map(({ target }) => target),
  };
};
