import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import { type Counts, unreached } from "./counters.ts";
import { FENCES, productWithout, seedThatCatches } from "./fences.ts";
import { firstRelease } from "./first-release.ts";
import { runHistory } from "./history.ts";
import { runLargeFleet } from "./large-fleet.ts";
import { markedIds, markersIn } from "./markers.ts";
import * as product from "./product.ts";
import type { Violation } from "./world.ts";

async function traceOf(seed: number): Promise<string[]> {
  const trace: string[] = [];
  await runHistory(product, seed, undefined, trace);
  return trace;
}

const simulate = (...args: string[]) =>
  spawnSync(process.execPath, [fileURLToPath(new URL("simulate.ts", import.meta.url)), ...args], {
    encoding: "utf8",
  });

describe("a simulated fleet", () => {
  it("keeps every guarantee through 500 histories, which reach every fault and state", async () => {
    const counts: Counts = new Map();
    const broken: string[] = [];
    for (let seed = 1; seed <= 500; seed++) {
      const [violation] = await runHistory(product, seed, counts);
      if (violation) broken.push(`npm run simulate -- --seed ${seed}: ${violation.message}`);
    }
    expect(broken).toEqual([]);
    expect(unreached(counts)).toEqual([]);
  });

  it("has one history for a seed, whatever ran before it and whether or not it is traced", async () => {
    const [traced, untraced]: Counts[] = [new Map(), new Map()];
    for (let seed = 1; seed <= 20; seed++) await runHistory(product, seed, traced, []);
    for (let seed = 20; seed >= 1; seed--) await runHistory(product, seed, untraced);
    expect(untraced).toEqual(traced);
    expect(await traceOf(7)).not.toEqual(await traceOf(8));
  });

  it("is replayed in another process by its seed", async () => {
    const { status, stdout } = simulate("--seed", "7");
    expect(stdout).toBe(`${(await traceOf(7)).join("\n")}\n\nViolations: 0\n`);
    expect(status).toBe(0);
  });

  it("catches the first release at taking a pause or a refused write for an outage", async () => {
    let violations: Violation[] = [];
    for (let seed = 1; seed <= 2000 && !violations.length; seed++) {
      violations = await runHistory({ ...product, ...firstRelease }, seed);
      violations = violations.filter(({ guarantee }) => guarantee === "gone stays gone");
    }
    expect(violations).not.toEqual([]);
  });

  it("refuses a count that is no number", () => {
    const { status, stderr } = simulate("many");
    expect(stderr).toContain('"many" is not a whole number');
    expect(status).toBe(2);
  });
});

describe("100,000 isolates in 300 regions, of which every tenth runs", () => {
  it("send no object over 500 requests a second, at a maxLag of 2 s", async () => {
    const { busiestHistory, busiestRelay, requestsPerSecond, errors } = await runLargeFleet(10);
    expect(errors).toEqual([]);
    expect(requestsPerSecond).toBeGreaterThan(100_000 / 2);
    expect(Math.max(busiestHistory, busiestRelay)).toBeLessThanOrEqual(500);
  });
});

describe("the simulation finds a violation without the safeguard", () => {
  it.each(FENCES.filter(({ isDeep }) => !isDeep))("$id", async (fence) => {
    const seed = await seedThatCatches(fence, 5000);
    expect(seed).toBeDefined();
    expect(await runHistory(product, seed ?? 0)).toEqual([]);
  });
});

describe("taking out a fence", () => {
  it("is tried for exactly the safeguards that the source marks", () => {
    expect(markedIds().sort()).toEqual(FENCES.map(({ id }) => id).sort());
  });

  it("fails if the source does not mark it", async () => {
    const fence = { id: "unknown", without: "false", breaks: "windows" } as const;
    await expect(productWithout(fence)).rejects.toThrow("0 times, not once");
  });

  it("still works for those that take too long to catch here", async () => {
    for (const fence of FENCES.filter(({ isDeep }) => isDeep)) {
      expect(await productWithout(fence)).toHaveProperty("createCache");
    }
  });

  it.each([
    ["if (a < b) run();", "a < b"],
    ["const a: number = b + 1;", "b + 1"],
    ["this.a = b;", "b"],
    ["return a ?? b;", "a ?? b"],
    ["run(a);", "run(a)"],
  ])("replaces the expression of `%s`", (statement, expression) => {
    const source = `function f() { say("😀");\n// @safeguard id\n${statement} later(); }`;
    expect(markersIn("f.ts", source).map(({ start, end }) => source.slice(start, end))).toEqual([expression]);
  });

  it("replaces the value of a property, and refuses a marker that has no expression", () => {
    const source = "run({ a: 1,\n// @safeguard id\nb: 2 + 3 });";
    expect(markersIn("f.ts", source).map(({ start, end }) => source.slice(start, end))).toEqual(["2 + 3"]);
    expect(() => markersIn("f.ts", "// @safeguard id\nclass A {}")).toThrow("marks nothing");
  });
});
