import { parseArgs } from "node:util";
import { COUNTERS, type Counts, RARE, unreached } from "./counters.ts";
import { FENCES, seedThatCatches } from "./fences.ts";
import { runHistory } from "./history.ts";
import { runLargeFleet } from "./large-fleet.ts";
import * as product from "./product.ts";

const USAGE = `Usage: npm run simulate                     100,000 histories
       npm run simulate -- 5000             so many
       npm run simulate -- 5000 --from 901  from that seed on
       npm run simulate -- --seed 42        replay one, with its trace
       npm run simulate -- --fences         take out each fence, and find a history that it breaks
       npm run simulate -- --large          count the syncs of 100,000 isolates behind relays`;

/** So many histories reach every counter, unless the simulation has lost its teeth. */
const ENOUGH_TO_REACH_ALL = 5000;
const MAX_SHOWN = 20;

const figure = (count: number) => count.toLocaleString("en-US");

function parse(): { count: number; from: number; seed: number | undefined; fences: boolean; large: boolean } {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      from: { type: "string", default: "1" },
      seed: { type: "string" },
      fences: { type: "boolean", default: false },
      large: { type: "boolean", default: false },
    },
  });
  const whole = (text: string) => {
    if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`"${text}" is not a whole number from 1 to 999999999`);
    return Number(text);
  };
  if (positionals.length > 1) throw new Error("There may be one count at most");
  return {
    count: whole(positionals[0] ?? "100000"),
    from: whole(values.from),
    fences: values.fences,
    large: values.large,
    seed: values.seed === undefined ? undefined : whole(values.seed),
  };
}

async function replay(seed: number): Promise<boolean> {
  const trace: string[] = [];
  const violations = await runHistory(product, seed, undefined, trace);
  console.log(`${trace.join("\n")}\n\nViolations: ${violations.length}`);
  return !violations.length;
}

async function tryFences(count: number): Promise<boolean> {
  let areAllCaught = true;
  for (const fence of FENCES) {
    const seed = await seedThatCatches(fence, count);
    console.log(`${(seed ? `caught by seed ${seed}` : "NOT CAUGHT").padEnd(22)} ${fence.id}`);
    areAllCaught &&= !!seed;
  }
  return areAllCaught;
}

async function search(from: number, count: number): Promise<boolean> {
  const counts: Counts = new Map();
  let broken = 0;
  for (let seed = from; seed < from + count; seed++) {
    const [violation] = await runHistory(product, seed, counts);
    if (violation && ++broken <= MAX_SHOWN)
      console.log(`Seed ${seed}: ${violation.guarantee}: ${violation.message}`);
    const done = seed - from + 1;
    if (done % 10_000 === 0) console.log(`${figure(done)} histories, ${figure(broken)} with a violation`);
  }

  for (const [group, counters] of Object.entries({
    ...COUNTERS,
    exemptions: [...COUNTERS.exemptions, ...RARE],
  })) {
    console.log(`\n${group}`);
    for (const counter of counters)
      console.log(`${figure(counts.get(counter) ?? 0).padStart(12)}  ${counter}`);
  }
  const { user, system } = process.cpuUsage();
  const seconds = Math.round((user + system) / 1e6);
  console.log(
    `\n${figure(count)} histories from seed ${from} in ${seconds} s of CPU: ${figure(broken)} with a violation`,
  );
  if (broken) console.log("Replay one with: npm run simulate -- --seed <seed>");
  const missed = count < ENOUGH_TO_REACH_ALL ? [] : unreached(counts);
  if (missed.length) console.log(`Never reached: ${missed.join("; ")}`);
  return !broken && !missed.length;
}

let options: ReturnType<typeof parse>;
try {
  options = parse();
} catch (thrown) {
  console.error(`${(thrown as Error).message}\n\n${USAGE}`);
  process.exit(2);
}
const { seed, from, count, fences, large } = options;
if (large) console.log(await runLargeFleet(1));
else {
  const hasPassed = await (seed ? replay(seed) : fences ? tryFences(count) : search(from, count));
  process.exitCode = hasPassed ? 0 : 1;
}
