import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { bundleFirstRelease } from "../support/first-release.ts";
import {
  bundle,
  COORDINATOR_EXPORT,
  coordinatorIn,
  startWorkerd,
  type Workerd,
} from "../support/miniflare.ts";
import { ask } from "./client.ts";

const WORKER = "test/workers/fleet-relay-worker.ts";
const MAX_LAG = 1000;
const REGIONS = 8;
const ISOLATES = Array.from({ length: 120 }, (_, at) => `isolate${at}`);
const ALL_OLD = Array(5).fill("old");
const THIRD_IS_NEW = ALL_OLD.with(2, "new");

let workerd: Workerd;
let now = Date.UTC(2030, 0, 1);

/** The same Worker, built on the code of the first release. */
function bundleOnFirstRelease(): Promise<string> {
  const source = readFileSync(new URL(`../../${WORKER}`, import.meta.url), "utf8")
    .replace('"cairn-cache"', '"./src/index.ts"')
    .replace('"cairn-cache/fleet"', '"./src/fleet/index.ts"')
    .replace('"cairn-cache/fleet/durable-object"', '"./src/fleet/durable-object.ts"');
  return bundleFirstRelease(source, { minify: true });
}

beforeAll(async () => {
  const [today, first] = [await bundle(WORKER), await bundleOnFirstRelease()];
  const worker = (name: string, script: string, host: string) => ({
    name,
    script,
    env: { ANY_NAME: coordinatorIn(host) },
    exports: name === host ? COORDINATOR_EXPORT : {},
  });
  workerd = await startWorkerd([
    worker("host", today, "host"),
    worker("first-host", first, "first-host"),
    worker("first-on-host", first, "host"),
    worker("today-on-first-host", today, "first-host"),
    // It exports the class, and has no binding to it.
    { ...worker("unbound-host", today, "unbound-host"), env: {} },
    worker("on-unbound-host", today, "unbound-host"),
    ...ISOLATES.map((name) => worker(name, today, "host")),
  ]);
}, 180_000);
afterAll(() => workerd?.stop());

/** Histories of its own for one test. */
function stage(options: Record<string, string | number> = {}) {
  const prefix = crypto.randomUUID();
  const send = (name: string, path: string, query = {}) =>
    ask(workerd.urls[name], path, { now, prefix, ...options, ...query }) as Promise<Record<string, unknown>>;
  return {
    send,
    /** Lets `ms` pass, for the objects too, and gives the requests that each has had since the last time. */
    async pass(ms: number): Promise<number[]> {
      now += ms;
      await send("unbound-host", "/requests");
      return (await send("host", "/requests")) as never;
    },
    /** Every isolate reads its five namespaces in turn. */
    readEverywhere: (origin: string, isRegional = true) =>
      Promise.all(
        ISOLATES.map((name, at) =>
          send(name, "/read", isRegional ? { origin, region: `${prefix}${at % REGIONS}` } : { origin }),
        ),
      ),
  };
}

const everywhere = (values: string[]) => ISOLATES.map(() => ({ values, errors: [] }));
const loadOf = (counts: number[]) => ({
  busiest: Math.max(...counts),
  total: counts.reduce((sum, each) => sum + each),
});

describe("120 isolates in 8 regions, which each read five namespaces", { timeout: 120_000 }, () => {
  it("put 15 requests on the busiest object for a round of syncs, and all hear of a removal", async () => {
    const { send, pass, readEverywhere } = stage();
    await pass(0);
    expect(await readEverywhere("old")).toEqual(everywhere(ALL_OLD));
    await pass(MAX_LAG);
    expect(await readEverywhere("new")).toEqual(everywhere(ALL_OLD));
    // One request from each isolate, and one from each relay to each history.
    expect(loadOf(await pass(0))).toEqual({ busiest: 15, total: 120 + REGIONS * 5 });

    expect(await send("host", "/remove")).toEqual({});
    await pass(MAX_LAG);
    expect(await readEverywhere("new")).toEqual(everywhere(THIRD_IS_NEW));
  });

  it("reach each history through one relay of a region, however many the region has", async () => {
    const { send, pass, readEverywhere } = stage({ relays: 3 });
    await pass(0);
    await readEverywhere("old");
    await send("host", "/remove");
    await pass(MAX_LAG);
    expect(await readEverywhere("new")).toEqual(everywhere(THIRD_IS_NEW));
    const counts = await pass(0);
    expect(counts.length).toBeGreaterThan(5 + 2 * REGIONS);
    expect(loadOf(counts).total).toBeLessThanOrEqual(120 + REGIONS * (2 + 5));
  });

  it("put 120 on each history without a region", async () => {
    const { pass, readEverywhere } = stage();
    await readEverywhere("old", false);
    await pass(MAX_LAG);
    await readEverywhere("old", false);
    expect(loadOf(await pass(0))).toEqual({ busiest: 120, total: 600 });
  });
});

describe("a relay", () => {
  it("adds its own age to the isolate's, so that a removal holds after maxLag", async () => {
    const { send, pass } = stage({ region: "east" });
    await pass(0);
    await send("isolate0", "/read", { origin: "old" });
    await pass(1);
    await send("host", "/remove");
    await pass(MAX_LAG / 2 - 1);
    // This isolate loads at a position that the relay gave it from before the removal.
    expect(await send("isolate1", "/read", { origin: "old" })).toMatchObject({ values: ALL_OLD });
    await pass(MAX_LAG / 2 + 1);
    expect(await send("isolate1", "/read", { origin: "new" })).toMatchObject({ values: THIRD_IS_NEW });
  });

  it("finds its class among the Worker's exports if there is no binding to it", async () => {
    const { send } = stage({ region: "east", origin: "old" });
    expect(await send("on-unbound-host", "/read")).toEqual({ values: ALL_OLD, errors: [] });
  });
});

describe.each([
  ["today's object", "isolate0", "first-on-host"],
  ["an object of the first release, which is no relay", "today-on-first-host", "first-host"],
])("isolates of two releases on %s", (_, today, first) => {
  it.each([
    [today, "/remove", first],
    [first, "/remove", today],
    [today, "/clear", first],
    [first, "/clear", today],
  ])("hear each other: %s calls %s", async (writer, path, reader) => {
    const { send, pass } = stage({ region: "east" });
    await pass(0);
    await send(reader, "/read", { origin: "old" });
    expect(await send(writer, path)).toEqual({});
    await pass(MAX_LAG);
    expect(await send(reader, "/read", { origin: "new" })).toMatchObject({ values: THIRD_IS_NEW });
  });
});

it("has made workerd complain of nothing", () => {
  expect(workerd.complaints).toEqual([]);
});
