import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, it } from "vitest";
import {
  bundle,
  COORDINATOR_EXPORT,
  coordinatorIn,
  startWorkerd,
  type Workerd,
} from "../support/miniflare.ts";

const COMPILER = "query_compiler_fast_bg.wasm";

let workerd: Workerd;
const ask = async (isolate, path) => {
  const response = await fetch(new URL(path, workerd.urls[isolate]));
  return response.ok ? response.json() : Promise.reject(new Error(await response.text()));
};

beforeAll(async () => {
  const contents = readFileSync(new URL(`generated/worker/internal/${COMPILER}`, import.meta.url));
  const worker = {
    script: (await bundle("test/prisma/worker.ts")).replaceAll(`"./${COMPILER}?module"`, `"./${COMPILER}"`),
    modules: { [COMPILER]: { type: "wasm", contents } },
    compatibilityFlags: ["nodejs_compat"],
    env: {
      DB: { type: "d1", id: "shop" },
      CACHE: { type: "d1", id: "cache" },
      COORDINATOR: coordinatorIn("one"),
    },
  };
  workerd = await startWorkerd([
    { name: "one", ...worker, exports: COORDINATOR_EXPORT },
    { name: "two", ...worker },
  ]);
  await ask("one", "/set-up");
});
afterAll(() => workerd?.stop());

it("answers 20 concurrent requests, each with a client of its own, and then another isolate, from one query", async () => {
  const expected = { values: "1.25 5 7 9", hasItsTypes: true };
  const answers = await Promise.all(Array.from({ length: 20 }, () => ask("one", "/sample")));
  expect(answers).toMatchObject(Array(20).fill(expected));
  expect(await ask("one", "/sample")).toEqual({ ...expected, status: "ttl" });
  expect(await ask("two", "/sample")).toMatchObject(expected);
  expect([await ask("one", "/loads"), await ask("two", "/loads")]).toEqual([1, 0]);
});

it("shows one isolate's writes to the other, also those that D1 kept of a failed batch", async () => {
  expect(await ask("two", "/labels")).toBe(2);
  await ask("one", "/add-label");
  expect(await ask("two", "/labels")).toBe(3);
  expect(await ask("one", "/half-a-batch")).toBe("P2025");
  expect(await ask("two", "/labels")).toBe(0);
});

it("drops an entry that was built from a query", async () => {
  expect([await ask("one", "/page"), await ask("one", "/page")]).toEqual(["miss Ada", "fresh Ada"]);
  await ask("two", "/rename");
  expect(await ask("one", "/page")).toBe("miss X");
});

it("logs no warning or error", () => {
  expect(workerd.complaints).toEqual([]);
});
