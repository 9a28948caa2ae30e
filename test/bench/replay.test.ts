import { describe, expect, it } from "vitest";
import { USUAL } from "../../bench/replay/assumptions.ts";
import { cairn, cairnWithCoordinator } from "../../bench/replay/cairn.ts";
import { replay, summarize } from "../../bench/replay/replay.ts";
import { trafficOf } from "../../bench/replay/traffic.ts";

const LOAD_TIME = 100;
const start = (isolate, at = 0) => ({ type: "start", at, isolate });
const end = (isolate, at) => ({ type: "end", at, isolate });
const read = (isolate, at) => ({ type: "read", at, isolate, key: "a", loadTime: LOAD_TIME });
const change = (isolate, at) => ({ type: "change", at, isolate, key: "a" });
const play = (contender, ...steps) => replay(contender, [start(1), start(2), ...steps], USUAL);

const noCache = () => ({ read: (_, load) => load(), remove: async () => {} });

/** Keeps each value for ever, and removes it from its own isolate only. */
function memoryOnly() {
  const rows = new Map();
  return {
    read: (key, load) => rows.get(key) ?? rows.set(key, load()).get(key),
    remove: async (key) => rows.delete(key),
  };
}

describe("counting", () => {
  it("counts each load, and how long each read waited", async () => {
    const steps = [read(1, 0), read(1, 40), read(1, 500), read(2, 500)];
    expect(await play(noCache, ...steps)).toMatchObject({ originLoads: 4, waits: [100, 100, 100, 100] });
    expect(await play(memoryOnly, ...steps)).toMatchObject({ originLoads: 2, waits: [100, 60, 0, 100] });
  });

  it("charges a round trip for each request to the shared tier", async () => {
    // A miss reads and writes the tier, another isolate reads it, and then hits in memory.
    expect(await play(cairn, read(1, 0), read(2, 500), read(2, 600))).toEqual({
      waits: [USUAL.sharedRoundTrip + LOAD_TIME, USUAL.sharedRoundTrip, 0],
      originLoads: 1,
      backendRequests: 3,
      lateReads: 0,
    });
  });

  it("charges the coordinator's own round trip for a request to it", async () => {
    const steps = [start(1), change(1, 0), read(1, 100), read(1, 10_000)];
    const far = await replay(cairnWithCoordinator, steps, { ...USUAL, coordinatorRoundTrip: 50 });
    expect(far.waits.at(-1)).toBe(50);
    expect(far.backendRequests).toBeGreaterThan((await replay(cairn, steps, USUAL)).backendRequests);
  });

  it("lets the shared tier's entries expire on the virtual clock", async () => {
    const inRedis = ({ redis }) => ({
      async read(key, load) {
        if (!(await redis.get(key))) await redis.set(key, JSON.stringify(await load()), "PX", 1000);
        return { key, version: 0 };
      },
    });
    expect((await play(inRedis, read(1, 0), read(2, 1000))).originLoads).toBe(1);
    expect((await play(inRedis, read(1, 0), read(2, 1200))).originLoads).toBe(2);
  });

  it("delivers a published message to a subscriber after a round trip", async () => {
    const heardAt = [];
    const onBus = ({ redis }) => {
      const startedAt = Date.now();
      redis.on("messageBuffer", (_, message) => heardAt.push(`${message} ${Date.now() - startedAt}`));
      redis.subscribe("bus");
      return { remove: (key) => redis.publish("bus", key) };
    };
    await play(onBus, end(1, 0), change(2, 60_000));
    expect(heardAt).toEqual([`a ${60_000 + USUAL.sharedRoundTrip}`]);
  });

  it("gives the mean and the 99th percentile of all replays together", () => {
    const outcome = (waits) => ({ waits, originLoads: 1, backendRequests: 2, lateReads: 3 });
    expect(summarize([outcome([1000, 200]), outcome(Array(98).fill(0))])).toEqual({
      meanWait: 12,
      p99Wait: 200,
      originLoads: 2,
      backendRequests: 4,
      lateReads: 6,
    });
  });
});

describe("late reads", () => {
  it("counts an old value only when the read began more than a second after the removal", async () => {
    const before = [read(1, 0), change(2, 1000)];
    expect((await play(memoryOnly, ...before, read(1, 2000))).lateReads).toBe(0);
    expect((await play(memoryOnly, ...before, read(1, 2001), read(2, 2001))).lateReads).toBe(1);
  });

  it("counts a value that was on its way from the origin when it changed", async () => {
    const steps = [read(1, 0), change(2, LOAD_TIME - 10), read(1, 5000)];
    expect((await play(memoryOnly, ...steps)).lateReads).toBe(1);
  });

  it("finds them in cairn-cache without a coordinator, and none with one", async () => {
    const keys = Array.from({ length: 1500 }, (_, at) => `key${at % 20}`);
    const steps = trafficOf(keys, { ...USUAL, meanLifetime: 10_000 });
    expect((await replay(cairn, steps, USUAL)).lateReads).toBeGreaterThan(0);
    const coordinated = await replay(cairnWithCoordinator, steps, USUAL);
    expect(coordinated.lateReads).toBe(0);
    expect(await replay(cairnWithCoordinator, steps, USUAL)).toEqual(coordinated);
  });
});

describe("a library that does not work", () => {
  it.each([
    ["gives no value", async () => undefined, "A read of a gave undefined"],
    ["gives another key's value", async () => ({ key: "b" }), 'A read of a gave {"key":"b"}'],
    ["rejects", () => Promise.reject(new Error("broken")), "broken"],
    ["never answers", () => new Promise(() => {}), "1 reads were never answered"],
  ])("ends the replay when a read %s", async (_, answer, message) => {
    await expect(play(() => ({ read: answer }), read(1, 0))).rejects.toThrow(message);
  });
});

it("sends reads and changes only to isolates that are running, at the stated rates", () => {
  const steps = trafficOf(Array(20_000).fill("a"), { ...USUAL, meanLifetime: 10_000 });
  const running = new Set();
  const strays = steps.filter(({ type, isolate }) => {
    if (type === "start") return !running.add(isolate);
    return type === "end" ? !running.delete(isolate) : !running.has(isolate) || running.size !== 10;
  });
  expect(strays).toEqual([]);
  const count = (wanted) => steps.filter(({ type }) => type === wanted).length;
  // 400 s at 50 reads a second, in which ten isolates each end 40 times.
  expect(steps.at(-1).at / 400_000).toBeCloseTo(1, 1);
  expect(count("start") / 410).toBeCloseTo(1, 0.5);
  expect(count("change") / 200).toBeCloseTo(1, 0.5);
});
