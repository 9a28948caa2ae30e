import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { MessageChannel } from "node:worker_threads";
import { withCircuitBreaker, withMetrics, withPrefix } from "cairn-cache/middleware";
import { WebStorageStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { withTimeout } from "../../src/contract/timeouts.ts";
import { gate, isolate, pass, StagedStore, useFakeClock } from "../support/staging.ts";

/** Stops the process as a serverless host does: time passes, and no timer or socket is served. */
const freeze = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** An answer that comes through the event loop's I/O phase, as a socket's does. */
function answerOverIo(value) {
  const { port1, port2 } = new MessageChannel();
  port2.postMessage(value);
  return once(port1, "message").then(([message]) => port1.close() ?? message);
}

/** Runs `start` at a point of the event loop after which timers come before I/O, and freezes once its timers are set. */
async function freezeDuring(start, ms) {
  await new Promise(setImmediate);
  const result = start();
  for (let step = 0; step < 100; step++) await undefined;
  freeze(ms);
  return result;
}

describe("after the process was frozen past a timeout", () => {
  it("a refresh whose answer is waiting is stored, four times in a row", async () => {
    const app = isolate([], { fresh: 0, stale: "1h", loadTimeout: 40 });
    await app.user.set("a", 0);
    for (let round = 1; round <= 4; round++) {
      // The loader reads `signal`, so a value that came after a timeout would not be stored.
      await freezeDuring(() => app.user.swr("a", (_, { signal }) => signal && answerOverIo(round)), 100);
      await Promise.all(app.background);
      expect((await app.user.get("a")).val).toBe(round);
    }
    expect(app.errors).toEqual([]);
  });

  it("a store's answer that is waiting is taken", async () => {
    const store = new StagedStore();
    const app = isolate([store], { storeTimeout: 40 });
    store.once("remove", (call) => answerOverIo(call()));
    expect(await freezeDuring(() => app.user.remove("a"), 100)).toStrictEqual({ val: undefined });
  });

  it("work that hangs still times out", async () => {
    const waiting = withTimeout(gate(), 10, () => "late");
    await sleep(1);
    freeze(30);
    expect(await waiting).toBe("late");
  });
});

describe("with fake timers", () => {
  useFakeClock();

  it("a jump of the clock does not time out a store that answers at once", async () => {
    const items = new Map();
    const storage = {
      length: 0,
      key: () => null,
      getItem: (name) => items.get(name) ?? null,
      setItem: (name, text) => items.set(name, text),
      removeItem: (name) => items.delete(name),
    };
    const wrappers = [
      withPrefix("tenant"),
      withCircuitBreaker(),
      withMetrics({ emit() {}, async flush() {} }),
    ];
    const store = wrappers.reduce((inner, { wrap }) => wrap(inner), new WebStorageStore({ storage }));
    const app = isolate([store], { stale: "1h" });
    await app.user.swr("a", () => "v");
    vi.advanceTimersByTime(61_000);
    await pass();
    expect([app.errors, items.size]).toEqual([[], 1]);
  });

  it("a timeout still comes at its exact time", async () => {
    const onTimeout = vi.fn();
    withTimeout(gate(), 1000, onTimeout);
    await pass(999);
    expect(onTimeout).not.toHaveBeenCalled();
    await pass(1);
    expect(onTimeout).toHaveBeenCalledOnce();
  });
});
