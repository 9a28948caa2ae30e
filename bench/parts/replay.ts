import { drawChart } from "../chart.ts";
import { readTraces } from "../hit-ratio.ts";
import { OURS } from "../libraries/library.ts";
import { type Assumptions, READS_PER_TRACE, USUAL, VARIATIONS } from "../replay/assumptions.ts";
import { cairn, cairnWith, cairnWithCoordinator } from "../replay/cairn.ts";
import { bentocache, cachifiedInMemory, cachifiedOnRedis, unkey } from "../replay/peers.ts";
import { type Contender, type Outcome, replay as replayOne, summarize } from "../replay/replay.ts";
import { trafficOf } from "../replay/traffic.ts";
import { figure, type Options, type Part, type Target } from "../report.ts";

const COORDINATED = `${OURS}, coordinator`;
const CONTENDERS: Record<string, Contender> = {
  [OURS]: cairn,
  [COORDINATED]: cairnWithCoordinator,
  "@unkey/cache": unkey,
  "bentocache, bus": bentocache,
  "cachified, Redis": cachifiedOnRedis,
  "cachified, memory": cachifiedInMemory,
};

/** Other ways to trade waiting against late reads. */
const OTHER_OPTIONS: Record<string, Contender> = {
  "No coordinator, `recheckAfter` of 1 s": cairnWith({ recheckAfter: 1000 }),
  "Coordinator, `lease: 0`": cairnWith({ coordinator: { lease: 0 } }),
};

type Figures = ReturnType<typeof summarize>;
type Result = Figures & { name: string };

const MEASURES: { member: keyof Figures; title: string; digits?: number }[] = [
  { member: "meanWait", title: "Mean wait, ms", digits: 1 },
  { member: "p99Wait", title: "p99 wait, ms" },
  { member: "originLoads", title: "Origin loads" },
  { member: "backendRequests", title: "Backend requests" },
  { member: "lateReads", title: "Late reads" },
];
const TITLES = MEASURES.map(({ title }) => title);

/** What each contender did on one trace. */
interface TraceOutcomes {
  trace: string;
  reads: number;
  outcomes: Map<string, Outcome>;
}

async function replayAll(
  { traces }: Options,
  assumptions: Assumptions,
  contenders = CONTENDERS,
): Promise<TraceOutcomes[]> {
  if (!traces) throw new Error("A replay needs --traces <folder>");
  const all: TraceOutcomes[] = [];
  for (const trace of readTraces(traces)) {
    const keys = trace.keys.slice(0, READS_PER_TRACE);
    const steps = trafficOf(keys, assumptions);
    const outcomes = new Map<string, Outcome>();
    for (const [name, contender] of Object.entries(contenders)) {
      outcomes.set(name, await replayOne(contender, steps, assumptions));
    }
    all.push({ trace: trace.name, reads: keys.length, outcomes });
  }
  return all;
}

/** Each contender's figures over these traces together. */
const resultsOf = (traces: TraceOutcomes[]): Result[] =>
  [...(traces[0]?.outcomes.keys() ?? [])].map((name) => ({
    name,
    ...summarize(traces.map(({ outcomes }) => outcomes.get(name) as Outcome)),
  }));

const rowOf = (result: Result) => [
  result.name,
  ...MEASURES.map(({ member, digits }) => figure(result[member], digits)),
];

/** Rows for a table that holds several replays. Only the first row names the replay. */
const groupOf = (label: string, results: Result[]) =>
  results.map((result, at) => [at ? "" : label, ...rowOf(result)]);

function targetsOf(results: Result[]): Target[] {
  const peers = results.filter(({ name }) => !name.startsWith(OURS));
  const resultOf = (wanted: string) => results.find(({ name }) => name === wanted) as Result;
  function lowest(name: string, member: keyof Figures, measure: string, digits = 0): Target {
    const ours = resultOf(name)[member];
    const best = Math.min(...peers.map((peer) => peer[member]));
    return {
      name: `Replay, ${measure}: ${name}`,
      goal: `below the best peer's ${figure(best, digits)}`,
      reached: figure(ours, digits),
      isMet: ours < best,
    };
  }
  const { lateReads } = resultOf(COORDINATED);
  return [
    lowest(OURS, "originLoads", "origin loads"),
    lowest(COORDINATED, "originLoads", "origin loads"),
    lowest(OURS, "meanWait", "mean wait", 1),
    { name: `Replay, late reads: ${COORDINATED}`, goal: "0", reached: figure(lateReads), isMet: !lateReads },
  ];
}

export const replay: Part = async (options) => {
  const traces = await replayAll(options, USUAL);
  const results = resultsOf(traces);
  const reads = figure(traces.reduce((sum, trace) => sum + trace.reads, 0));
  const chart = drawChart({
    title: `${reads} reads in a simulated fleet of ${USUAL.isolates} isolates`,
    note: "Shorter is better. A late read gave a value that had been removed more than a second before.",
    rows: results.map(({ name }) => name),
    columns: MEASURES.map(({ member, title, digits }) => ({
      title,
      values: results.map((result) => result[member]),
      show: (value) => figure(value, digits),
    })),
  });
  return {
    table: [[`${reads} reads`, ...TITLES], ...results.map(rowOf)],
    moreTables: {
      "replay-by-trace": [
        ["Trace", "Library", ...TITLES],
        ...traces.flatMap((each) => groupOf(each.trace, resultsOf([each]))),
      ],
    },
    files: { "docs/performance.svg": chart },
    targets: targetsOf(results),
  };
};

export const variations: Part = async (options) => {
  const table = [["Variation", "Library", ...TITLES]];
  for (const [label, changes] of Object.entries(VARIATIONS)) {
    table.push(...groupOf(label, resultsOf(await replayAll(options, { ...USUAL, ...changes }))));
  }
  const others = resultsOf(await replayAll(options, USUAL, OTHER_OPTIONS));
  return { table, moreTables: { "replay-options": [[OURS, ...TITLES], ...others.map(rowOf)] }, targets: [] };
};
