import { assertOption } from "../contract/error.ts";
import { capabilityRules } from "./capability-rules.ts";
import { contractRules } from "./contract-rules.ts";
import { damageRule, outageRule } from "./failure-rules.ts";
import type { StoreConformanceOptions } from "./options.ts";
import { type Capability, type Rule, Trial } from "./trial.ts";

/** One behaviour of a store. */
export interface StoreCheck {
  /** The behaviour, fit to be a test's name. */
  name: string;
  /** The optional member of `Store` that it is about, if any. */
  needs: Capability | undefined;
  /** Rejects if the store misbehaves. It is skipped if the store lacks what it `needs`. */
  run(): Promise<"passed" | "skipped">;
}

/** The suite for one store. */
export interface StoreConformance {
  /** To register with a test runner. Run them one at a time, on real timers. */
  checks: StoreCheck[];
  /** Runs every check and gives their names, or rejects with an `AggregateError` of all that failed. */
  run(): Promise<{ passed: string[]; skipped: string[] }>;
}

async function runRule({ needs, prove }: Rule, options: StoreConformanceOptions) {
  const trial = new Trial(await options.create(), options);
  if (needs && !trial.store[needs]) return "skipped";
  try {
    await prove(trial);
    await trial.settle();
    return "passed";
  } finally {
    await trial.cleanUp();
  }
}

async function runAll(checks: StoreCheck[]) {
  const names = { passed: [] as string[], skipped: [] as string[] };
  const failures: Error[] = [];
  for (const { name, run } of checks) {
    try {
      names[await run()].push(name);
    } catch (cause) {
      failures.push(new Error(`${name}: ${cause instanceof Error ? cause.message : cause}`, { cause }));
    }
  }
  if (!failures.length) return names;
  const lines = failures.map(({ message }) => `\n- ${message}`).join("");
  throw new AggregateError(
    failures,
    `The store failed ${failures.length} of ${checks.length} checks:${lines}`,
  );
}

/**
 * Checks that a store keeps the contract, and that of each capability it has. It needs no test
 * runner. Each check works in namespaces of its own and removes what it wrote.
 *
 * @example
 * await storeConformance({ create: () => new MyStore() }).run();
 */
export function storeConformance(options: StoreConformanceOptions): StoreConformance {
  assertOption(typeof options?.create === "function", "create", "a function that gives the store");
  const { damage, broken, bulkSize = 1 } = options;
  assertOption(Number.isInteger(bulkSize) && bulkSize > 0, "bulkSize", "a whole number above 0");
  const rules = [...contractRules(), ...capabilityRules()];
  if (damage) rules.push(damageRule(damage));
  if (broken) rules.push(outageRule(broken));
  const checks = rules.map(
    (rule): StoreCheck => ({ name: rule.name, needs: rule.needs, run: () => runRule(rule, options) }),
  );
  return { checks, run: () => runAll(checks) };
}
