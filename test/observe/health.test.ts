import { createCache, Namespace } from "cairn-cache";
import { health } from "cairn-cache/observe";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { pass, StagedStore, useFakeClock } from "../support/staging.ts";
import { cacheOver, fleet, never } from "./stage.ts";

useFakeClock();

describe("health", () => {
  it("asks each backend and the coordinator once, times them, and leaves no entry and no timer", async () => {
    const engine = fleet();
    const { coordinator } = engine;
    const persistentMap = new Map();
    const lower = new StagedStore("lower");
    const namespace = () =>
      new Namespace({ stores: [new MemoryStore({ persistentMap }), lower], coordinator });
    const held = lower.hold("get");
    const checking = health(createCache({ user: namespace(), team: namespace() }));
    await pass(30);
    held.open();
    const namespaces = ["user", "team"];
    expect(await checking).toEqual({
      ok: true,
      checks: [
        { kind: "tier", name: "memory", namespaces, ok: true, latency: 0 },
        { kind: "tier", name: "lower", namespaces, ok: true, latency: 30 },
        { kind: "coordinator", name: "coordinator", namespaces, ok: true, latency: 0 },
      ],
    });
    expect([lower.calls.length, engine.exchanges]).toEqual([1, 1]);
    expect([persistentMap.size, lower.rows.size, vi.getTimerCount()]).toEqual([0, 0, 0]);
  });

  it.each([
    [undefined, 2000],
    ["100ms", 100],
  ])("with a timeout of %s, reports what fails or hangs after %d ms, without causes", async (timeout, ms) => {
    const engine = fleet();
    engine.before = never;
    const stores = ["throws", "hangs", "works"].map((name) => new StagedStore(name));
    stores[0].once("get", () => Promise.reject(new Error("secret")));
    stores[1].once("get", never);
    const checking = health(cacheOver(stores, { coordinator: engine.coordinator }).user, { timeout });
    await pass(ms);
    const report = await checking;
    expect(report.ok).toBe(false);
    expect(report.checks.map(({ ok, error, latency }) => [ok, error?.code, latency])).toEqual([
      [false, "store_failed", 0],
      [false, "store_timeout", ms],
      [true, undefined, 0],
      [false, "coordinator_failed", ms],
    ]);
    expect(JSON.stringify(report)).not.toContain("secret");
  });

  it("rejects a wrong argument by name", async () => {
    for (const wrong of [undefined, {}, { user: new Namespace() }]) {
      await expect(health(wrong)).rejects.toThrow(/the cache must be/);
    }
    await expect(health(cacheOver(), { timeout: "soon" })).rejects.toThrow(/timeout must be/);
  });
});
