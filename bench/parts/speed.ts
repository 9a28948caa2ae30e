import { startRedis } from "../../test/support/redis.ts";
import { startUpstash } from "../../test/support/upstash.ts";
import { start } from "../child.ts";
import { FLOOR, LIBRARIES, type Library, OURS, UPSTASH_TOKEN } from "../libraries/library.ts";
import type { Calls } from "../probes/calls.ts";
import { asFast, atMost, figure, type Part, type Report, type Target, times } from "../report.ts";
import { race, ratioOf, type Timing } from "../rounds.ts";

const ALL = Object.keys(LIBRARIES) as Library[];
const UNKEY = "@unkey/cache";
const LRU = "lru-cache";
const BOTH: Library[] = [OURS, UNKEY];

/** A contender for `race`. */
export const calls = (task: Calls) => () => start<number>("calls", task);

/** What cairn-cache must reach against `rival`, or else against the fastest peer. */
type Goal = { rival?: Library } & ({ timesAsFast: number } | { timesAsLong: number });

const NO_SLOWER: Goal = { timesAsFast: 1 };

/** Races libraries on one scenario. */
async function compare(
  title: string,
  libraries: Library[],
  task: Omit<Calls, "library">,
  ...goals: Goal[]
): Promise<Report> {
  const timings = await race(
    Object.fromEntries(libraries.map((library) => [library, calls({ library, ...task })])),
    // Two libraries are often close, and leave the time for more rounds.
    libraries.length > 4
      ? { lives: 2, rounds: task.outcome === "stale" ? 10 : 25 }
      : // Their times differ more between processes than between rounds.
        { lives: 8, rounds: 15 },
  );
  const ours = timings[OURS] as Timing;
  const ratioTo = (name: string) => ratioOf(timings[name] as Timing, ours);
  const ranked = Object.entries(timings).sort(([a], [b]) => ratioTo(a) - ratioTo(b));
  const [fastest = ""] = ranked.map(([name]) => name).filter((name) => name !== OURS && name !== FLOOR);
  const targetOf = ({ rival, ...goal }: Goal): Target => {
    const name = rival ?? `the fastest peer (${fastest})`;
    const ratio = ratioTo(rival ?? fastest);
    return "timesAsFast" in goal
      ? asFast(title, goal.timesAsFast, name, ratio)
      : atMost(title, goal.timesAsLong, name, 1 / ratio);
  };
  return {
    table: [
      [title, "Best round, ns", "Median, ns", `Time against ${OURS}`],
      ...ranked.map(([name, { best, median }]) => [name, figure(best), figure(median), times(ratioTo(name))]),
    ],
    targets: goals.map(targetOf),
  };
}

const HIT = { outcome: "hit", entries: 1000 } as const;
const SLOW_HIT = { outcome: "hit", entries: 200, batch: 50 } as const;

export const hit: Part = () =>
  compare("Fresh hit", ALL, HIT, { timesAsFast: 5, rival: UNKEY }, { timesAsFast: 0.8, rival: LRU });

export const metrics: Part = () =>
  compare("Fresh hit behind withMetrics", BOTH, { ...HIT, variant: "metrics" });

export const stale: Part = () =>
  compare(
    "Stale hit and its refresh",
    ALL.filter((library) => library !== FLOOR),
    { outcome: "stale", entries: 5000, batch: 5000 },
    { timesAsLong: 1.5, rival: LRU },
  );

export const miss: Part = () =>
  compare("Miss with eviction", ALL, { outcome: "miss", entries: 10_000 }, { timesAsFast: 0.8, rival: LRU });

export const construction: Part = () =>
  compare(
    "Ten namespaces built, and a hit",
    BOTH,
    { ...HIT, variant: "per-request" },
    { timesAsFast: 1.6, rival: UNKEY },
  );

export const encrypted: Part = () =>
  compare("Encrypted read", BOTH, { ...SLOW_HIT, variant: "encrypted" }, NO_SLOWER);

export const libsql: Part = () => compare("libSQL read", BOTH, { ...SLOW_HIT, variant: "libsql" }, NO_SLOWER);

export const redis: Part = async () => {
  const { url, stop } = await startRedis();
  const libraries: Library[] = [OURS, "cachified", "cache-manager", "bentocache"];
  const goal: Goal = { timesAsLong: 1.15, rival: "cachified" };
  return compare("Redis read", libraries, { ...SLOW_HIT, variant: "redis", url }, goal).finally(stop);
};

export const upstash: Part = async () => {
  const { url, stop } = await startUpstash({ token: UPSTASH_TOKEN });
  return compare("Upstash read", BOTH, { ...SLOW_HIT, variant: "upstash", url }, NO_SLOWER).finally(stop);
};

const SIZES = [10_000, 100_000, 1_000_000];
const SCALED: [name: string, task: Pick<Calls, "outcome" | "hot">, libraries: Library[]][] = [
  ["Miss", { outcome: "miss" }, [OURS, LRU]],
  ["Hit among 1,000 hot keys", { outcome: "hit", hot: 1000 }, [OURS, FLOOR]],
  ["Hit among all keys", { outcome: "hit" }, [OURS, LRU, FLOOR]],
];

export const scale: Part = async () => {
  const table = [["Best round in ns, by entries held", ...SIZES.map((size) => figure(size)), "Growth"]];
  const targets: Target[] = [];
  for (const [name, task, libraries] of SCALED) {
    for (const library of libraries) {
      const contenders = SIZES.map((entries) => [entries, calls({ library, entries, ...task })]);
      const timings = Object.values(await race(Object.fromEntries(contenders), { lives: 1 }));
      const bests = timings.map(({ best }) => best);
      const growth = Math.max(...timings.map((timing) => ratioOf(timing, timings[0] as Timing)));
      table.push([`${name}: ${library}`, ...bests.map((best) => figure(best)), times(growth)]);
      if (library === OURS) {
        const goal = "within 3× from 10,000 to 1,000,000 entries";
        targets.push({ name, goal, reached: times(growth), isMet: growth <= 3 });
      }
    }
  }
  return { table, targets };
};
