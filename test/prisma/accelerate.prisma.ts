import { cpSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { ROOT, tsc } from "../support/tsc.ts";
import { stage } from "./stage.ts";
import { run } from "./typed/program.ts";
import * as accelerate from "./typed/with-accelerate.ts";
import * as cache from "./typed/with-cache.ts";

// Installed as a user has it, the package finds Prisma's types, and its inner files cannot be named in declarations.
beforeAll(() => {
  for (const name of ["package.json", "dist"]) {
    cpSync(join(ROOT, name), join(ROOT, "test/prisma/node_modules/cairn-cache", name), { recursive: true });
  }
});

it("has a program that compiles with Accelerate", async () => {
  expect(await tsc("test/prisma/typed/tsconfig.accelerate.json")).toEqual({ code: 0, output: "" });
});

it("compiles that program with only its set-up changed, and keeps the types that Prisma infers", async () => {
  expect(await tsc("test/prisma/typed")).toEqual({ code: 0, output: "" });
});

it("runs that program with the same results", async () => {
  const before = await run(accelerate.connect((await stage()).url));
  const after = await run(cache.connect((await stage()).url));
  expect(after.results).toEqual(before.results);
  expect(after.results.lists.map(([first]) => first)).toEqual([
    "Notes by Ada",
    "Notes by Ada",
    "Sketch by Ada",
    "Sketch by Ada",
  ]);
  expect(after.statuses).toEqual(["miss", "ttl", "miss", "miss", "none"]);
});
