import { readFileSync } from "node:fs";
import { transformSync } from "esbuild";

/** What main-job.ts sees, wherever it runs. */
export const EXPECTED = {
  tiers: ["Ada from origin", "Ada from memory", "Ada from web-storage", "Ada from memory"],
  oneLoad: { loads: 1, answered: 100 },
  staleRefresh: { during: "old", after: "new", elsewhere: "new" },
  removeDuringLoad: { here: false, elsewhere: false },
  richValues: {
    at: 5,
    count: "1180591620717411303425",
    mayRead: true,
    bytes: [0, 255],
    hasAbsent: true,
    text: "top secret 😀\ud800",
    isInClear: false,
  },
  tags: ["gone", "by Emmy"],
  softInvalidation: { during: ["old", "untouched"], after: ["new", "untouched"] },
  softTimeout: { during: "old", after: "new" },
  http: ["200 render 1", "200 render 1", "304 ", "200 render 2"],
  errors: [],
};

/** main-job.ts as JavaScript, followed by `ending`. Its imports are left for the runtime to resolve. */
export function script(
  format: "esm" | "cjs",
  ending = "mainJob().then((seen) => console.log(JSON.stringify(seen)));",
) {
  const source = readFileSync(new URL("main-job.ts", import.meta.url), "utf8");
  return transformSync(source + ending, { loader: "ts", format }).code;
}

/** The JSON that a process printed, or else all that it did, for the failure to show. */
export function printed(outcome: { code: unknown; output: string }): unknown {
  try {
    return outcome.code === 0 ? JSON.parse(outcome.output) : outcome;
  } catch {
    return outcome;
  }
}
