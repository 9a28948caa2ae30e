import * as fleet from "cairn-cache/fleet";
import * as middleware from "cairn-cache/middleware";
import * as stores from "cairn-cache/stores";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import {
  bundle,
  COMPATIBILITY_DATES,
  COORDINATOR_EXPORT,
  coordinatorIn,
  startWorkerd,
  type Workerd,
} from "../support/miniflare.ts";
import { PATIENCE } from "../support/patience.ts";

const EXPORTS = Object.entries({ ...stores, ...middleware, ...fleet })
  .filter(([name, member]) => typeof member === "function" && name !== "createCodec")
  .map(([name]) => name);
/** These have no backend in this test, or keep nothing. */
const UNBACKED = /Redis|Upstash|LibSQL|Vercel|WebStorage|Void/;

let workerd: Workerd;
beforeAll(async () => {
  const script = PATIENCE + (await bundle("test/workers/top-level-worker.ts"));
  workerd = await startWorkerd(
    COMPATIBILITY_DATES.map((name) => ({
      name,
      script,
      compatibilityDate: name,
      exports: COORDINATOR_EXPORT,
      env: {
        COORDINATOR: coordinatorIn(name),
        DB: { type: "d1", id: name },
        KV: { type: "kv", id: name },
        R2: { type: "r2", name },
      },
    })),
  );
});
afterAll(() => workerd?.stop());

describe.each(COMPATIBILITY_DATES)("a Worker at compatibility date %s", (date) => {
  const send = async (name: string, method = "GET") =>
    (await fetch(new URL(name, workerd.urls[date]), { method })).json();

  it("starts with every store, wrapper and coordinator built at its top level", async () => {
    expect(await send("/")).toEqual(expect.arrayContaining(EXPORTS));
  });

  it("writes through them in one request, and reads in the next", async () => {
    for (const name of ["default", "TieredStore", ...EXPORTS.filter((each) => !UNBACKED.test(each))]) {
      expect([name, await send(name, "PUT"), await send(name)]).toEqual([name, null, "kept"]);
    }
    expect(workerd.complaints).toEqual([]);
  });
});
