import { type HitRatios, readTraces, syntheticHitRatios, traceHitRatios } from "../hit-ratio.ts";
import { loopScores, type Scores, weightedScores } from "../hit-ratio-costs.ts";
import { OURS } from "../libraries/library.ts";
import { figure, type Part } from "../report.ts";

const signed = (points: number) => `${points < 0 ? "" : "+"}${figure(points, 1)}`;

const above = (name: string, goal: number, gain: number) => ({
  name,
  goal: `at least ${signed(goal)} points against LRU`,
  reached: `${signed(gain)} points`,
  isMet: gain >= goal,
});

const tableOf = ({ rows }: HitRatios) => [
  ["Hits in percent", "Entries", "FIFO", "LRU", "S3-FIFO", OURS, "Against LRU"],
  ...rows.map(({ trace, capacity, fifo, lru, s3Fifo, memoryStore }) => [
    trace,
    figure(capacity),
    ...[fifo, lru, s3Fifo, memoryStore].map((percent) => figure(percent, 1)),
    signed(memoryStore - lru),
  ]),
];

export const traces: Part = async (options) => {
  if (!options.traces) throw new Error("The traces part needs --traces <folder>");
  const ratios = traceHitRatios(options.traces);
  const { meanGain, worstGain } = ratios;
  return {
    table: tableOf(ratios),
    targets: [
      above("Hit ratio on the traces, mean", 3.1, meanGain),
      above("Hit ratio on the traces, worst", -0.5, worstGain),
    ],
  };
};

export const costs: Part = async (options) => {
  if (!options.traces) throw new Error("The costs part needs --traces <folder>");
  const table = [["Measure", "Trace", "LRU", "S3-FIFO", "GDSF", OURS]];
  const addRow = (measure: string, trace: string, scores: Scores, show: (score: number) => string) =>
    table.push([measure, trace, ...[scores.lru, scores.s3Fifo, scores.gdsf, scores.cairn].map(show)]);
  const percent = (hits: number) => figure(hits, 1);

  const results = [];
  for (const trace of readTraces(options.traces))
    results.push({ ...trace, ...(await weightedScores(trace)) });
  for (const { name, originTime } of results) {
    addRow("Time at the origin against LRU", name, originTime, (time) => figure(time / originTime.lru, 2));
  }
  for (const { name, sizedHits } of results)
    addRow("Hits in percent, sizes differ", name, sizedHits, percent);
  for (const { name, equalHits } of results) addRow("Hits in percent, all equal", name, equalHits, percent);
  const loop = await loopScores();
  addRow("Hits in percent", "A loop of 1.5 caches", loop, percent);

  const mean = (values: number[]) => values.reduce((sum, value) => sum + value) / values.length;
  const time = mean(results.map(({ originTime }) => originTime.cairn / originTime.lru));
  const gain = mean(results.map(({ sizedHits }) => sizedHits.cairn - sizedHits.lru));
  return {
    table,
    targets: [
      {
        name: "Time at the origin",
        goal: "at most 0.70 of LRU's",
        reached: figure(time, 2),
        isMet: time <= 0.7,
      },
      above("Hit ratio when sizes differ", 7, gain),
      {
        name: "Hits in a loop",
        goal: "at least 40%",
        reached: `${percent(loop.cairn)}%`,
        isMet: loop.cairn >= 40,
      },
    ],
  };
};

export const workloads: Part = async () => ({ table: tableOf(syntheticHitRatios([1000])), targets: [] });
