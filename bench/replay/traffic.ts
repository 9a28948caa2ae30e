import { Random } from "../../test/simulation/random.ts";
import { madeUpCost } from "../hit-ratio-costs.ts";
import type { Assumptions } from "./assumptions.ts";

/** Something that happens to one isolate, at a time in milliseconds from the start. */
export type Step = { at: number; isolate: number } & (
  | { type: "start" | "end" }
  | { type: "read"; key: string; loadTime: number }
  | { type: "change"; key: string }
);

const SEED = 1;
/** A change goes to the key of one of so many latest reads, so what is read more also changes more. */
const RECENT_READS = 1000;

/** Turns a trace into steps, in the order of their times. All chance is spent here, so every library meets the same. */
export function trafficOf(keys: string[], assumptions: Assumptions): Step[] {
  const random = new Random(SEED);
  const exponential = (mean: number) => -mean * Math.log(1 - random.next());
  const steps: Step[] = [];
  let started = 0;

  function start(at: number) {
    steps.push({ type: "start", at, isolate: ++started });
    return { isolate: started, endsAt: at + exponential(assumptions.meanLifetime) };
  }

  const running = Array.from({ length: assumptions.isolates }, () => start(0));
  let now = 0;
  for (const [index, key] of keys.entries()) {
    now += exponential(1000 / assumptions.readsPerSecond);
    const at = Math.ceil(now);
    for (const [place, { isolate, endsAt }] of running.entries()) {
      if (endsAt > now) continue;
      steps.push({ type: "end", at, isolate });
      running[place] = start(at);
    }
    const loadTime = madeUpCost(key) * (0.5 + random.next());
    steps.push({ type: "read", at, isolate: random.pick(running).isolate, key, loadTime });
    if (random.chance(1 / assumptions.readsPerChange)) {
      const changed = keys[index - random.upTo(Math.min(index, RECENT_READS - 1))] as string;
      steps.push({ type: "change", at, isolate: random.pick(running).isolate, key: changed });
    }
  }
  for (const { isolate } of running) steps.push({ type: "end", at: Math.ceil(now), isolate });
  return steps;
}
