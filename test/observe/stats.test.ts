import { CacheError, createCache, Err, Namespace } from "cairn-cache";
import { withMetrics, withPrefix } from "cairn-cache/middleware";
import { createStats, createStatsHandler, type Stats } from "cairn-cache/observe";
import { MemoryStore } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { down, gate, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";
import { cacheOver, fleet, never } from "./stage.ts";

useFakeClock();

function watched(isMetered = true, options = {}) {
  const stats = createStats();
  const [memory, lower] = [new MemoryStore(), new StagedStore("lower")];
  const stores = isMetered ? [memory, lower].map(withMetrics(stats).wrap) : [memory, lower];
  const { user } = cacheOver(stores, { onEvent: stats.onEvent, ...options });
  return { stats, memory, lower, user, counts: () => stats.read().namespaces.user };
}

const loadOf = (stats: Stats, latency: number, namespace = "user") =>
  stats.onEvent({ type: "load", namespace, keys: ["k"], background: false, latency, err: undefined });

describe("createStats", () => {
  it.each([true, false])("counts each read once, with withMetrics: %s", async (isMetered) => {
    const { user, memory, counts } = watched(isMetered);
    await user.swr("a", () => 1);
    await user.get("a");
    await pass();
    await memory.clear("user");
    await user.get("a");
    await pass(1000);
    await user.getMany(["a", "b"]);
    expect(counts()).toMatchObject({ fresh: 2, stale: 1, misses: 2, hitRate: 0.6, loads: { count: 1 } });
    expect(counts().tiers).toMatchObject({
      memory: { answered: 2, found: isMetered ? 2 : 0, reads: { count: isMetered ? 5 : 0 } },
      lower: { answered: 1, found: isMetered ? 1 : 0, reads: { count: isMetered ? 3 : 0 } },
    });
  });

  it("counts one load for many callers, and times it", async () => {
    const { user, counts } = watched();
    const origin = gate();
    const calls = Array.from({ length: 5 }, () => user.swr("a", () => origin));
    await pass(7);
    origin.open(1);
    await Promise.all(calls);
    expect(counts()).toMatchObject({ misses: 5, sharedLoads: 4, loads: { count: 1, sum: 7, p99: 7 } });
  });

  it("counts writes and invalidations", async () => {
    const stats = createStats();
    const { user } = cacheOver(undefined, { onEvent: stats.onEvent });
    await user.setMany([
      ["a", 1],
      ["b", 2],
      ["c", 3],
    ]);
    await user.remove(["a", "b"]);
    await user.expire("c");
    await user.invalidate({ tags: ["t"] });
    await user.clear();
    expect(stats.read()).toMatchObject({
      since: START,
      namespaces: { user: { sets: 3, removals: 2, expiries: 1, invalidations: 2, hitRate: null } },
    });
  });

  it("counts an expire with a selector as one invalidation, however many keys it names", async () => {
    const stats = createStats();
    const { user } = cacheOver(undefined, { onEvent: stats.onEvent });
    await user.expire({ tags: ["a", "b"] });
    expect(stats.read().namespaces.user).toMatchObject({ expiries: 0, invalidations: 1 });
  });

  it("counts a failed refresh as a failed load, and not again as an error", async () => {
    const { user, counts } = watched();
    await user.set("a", 1);
    await pass(1000);
    await user.swr("a", down);
    await pass();
    expect(counts()).toMatchObject({ backgroundLoads: 1, failedLoads: 1 });
    expect(counts().errors).toEqual({});
  });

  it.each([true, false])(
    "counts a tier's failure and timeout once each, with withMetrics: %s",
    async (isMetered) => {
      const { user, lower, counts } = watched(isMetered);
      lower.once("get", down);
      await user.swr("a", () => 1);
      lower.once("get", never);
      const slow = user.swr("b", () => 1);
      await pass(2000);
      await slow;
      expect(counts().tiers.lower.errors).toEqual({ store_failed: 1, store_timeout: 1 });
      expect(counts().errors).toEqual({});
    },
  );

  it("counts the coordinator's failures for the namespace, not for a tier", async () => {
    const engine = fleet();
    engine.before = down;
    const { user, counts } = watched(true, { coordinator: engine.coordinator });
    await user.swr("a", () => 1);
    expect(counts().errors).toEqual({ coordinator_failed: 1 });
    expect(Object.keys(counts().tiers)).toEqual(["memory", "lower"]);
  });

  it("puts a tier's calls under the namespace's own name, whatever its version and tenant", async () => {
    const stats = createStats();
    const store = withPrefix("a/@1").wrap(withPrefix("@2/").wrap(withMetrics(stats).wrap(new MemoryStore())));
    const name = "50%40@home";
    const cache = createCache({
      [name]: new Namespace({ stores: [store], version: "v@2", onEvent: stats.onEvent }),
    });
    await cache[name].get("a");
    expect(Object.keys(stats.read().namespaces)).toEqual([name]);
    expect(stats.read().namespaces[name]).toMatchObject({
      misses: 1,
      tiers: { memory: { reads: { count: 1 } } },
    });
  });

  it("stays small with endless names of namespaces, tiers and codes, and loses no count", () => {
    const stats = createStats({ maxNamespaces: 3 });
    stats.onEvent({ type: "miss", namespace: "x".repeat(1e5), key: "k" });
    for (let at = 0; at < 20_000; at++) {
      stats.onEvent({ type: "hit", namespace: `n${at}`, key: "k", tier: `t${at}`, status: "fresh" });
      const err = new CacheError({ tier: "cache", key: "", message: "", code: `c${at}` as never });
      stats.onEvent({ type: "error", namespace: "n0", err });
    }
    const { namespaces } = stats.read();
    expect(Object.keys(namespaces)).toEqual(["(other)", "n0", "n1"]);
    expect(namespaces["(other)"]).toMatchObject({ fresh: 19_998, misses: 1 });
    expect(JSON.stringify(namespaces).length).toBeLessThan(10_000);
  });

  it("gives percentiles that are never too low and at most 9.1% too high", () => {
    const times = fc.array(fc.oneof(fc.nat(12), fc.nat(1e6)), { minLength: 1, maxLength: 300 });
    const holds = (given: number[]) => {
      const stats = createStats();
      for (const time of given) loadOf(stats, time);
      const { loads } = stats.read().namespaces.user;
      const sorted = given.toSorted((a, b) => a - b);
      for (const rank of [50, 90, 99] as const) {
        const exact = sorted[Math.ceil((sorted.length * rank) / 100) - 1];
        expect(loads[`p${rank}`]).toBeGreaterThanOrEqual(exact);
        expect(loads[`p${rank}`]).toBeLessThanOrEqual(exact <= 12 ? exact : exact * 1.091);
      }
      expect(loads.buckets).toEqual(
        loads.buckets.map((_, at) => given.filter((time) => time <= 2 ** at).length),
      );
    };
    fc.assert(fc.property(times, holds), { seed: 8, numRuns: 200 });
  });

  it("takes a time from a clock that went back for 0", () => {
    const stats = createStats();
    for (const time of [-5, Number.NaN, 1e15]) loadOf(stats, time);
    expect(stats.read().namespaces.user.loads).toMatchObject({ count: 3, p50: 0, p99: 1e15 });
  });

  it("gives a copy, and starts anew on reset", async () => {
    const { stats, user, counts } = watched();
    await user.get("a");
    const before = stats.read();
    stats.reset();
    expect(stats.read()).toEqual({ since: null, namespaces: {} });
    await user.getMany(["a", "b"]);
    expect([before.namespaces.user.misses, counts().misses]).toEqual([1, 2]);
  });

  it("refuses a wrong option by name", () => {
    expect(() => createStats({ maxNamespaces: 0 })).toThrow(/maxNamespaces must be/);
    expect(() => createStatsHandler(undefined as never)).toThrow(/stats must be/);
  });
});

describe("createStatsHandler", () => {
  const ask = (stats: Stats, query = "", init?: RequestInit) =>
    createStatsHandler(stats)(new Request(`http://127.0.0.1/stats${query}`, init));

  async function busy() {
    const { stats, user, lower } = watched();
    await user.swr("secret-key", () => "secret-value", { tags: ["secret-tag"] });
    await user.get("secret-key");
    lower.once("get", () => Err(new Error("secret-cause")));
    await user.swr("secret-other", () => Promise.reject(new Error("secret-message")));
    return stats;
  }

  it.each([
    ["*/*", "", "application/json"],
    ["application/json, text/plain, */*", "", "application/json"],
    [
      "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5,*/*;q=0.1",
      "",
      "text/plain; version=0.0.4",
    ],
    ["text/plain", "?format=json", "application/json"],
    ["*/*", "?format=prometheus", "text/plain; version=0.0.4"],
  ])("answers Accept: %s and %j with %s, and no key, value or message", async (accept, query, type) => {
    const response = ask(await busy(), query, { headers: { accept } });
    expect(response.headers.get("content-type")).toContain(type);
    expect(response.headers.get("cache-control")).toBe("no-store");
    const body = await response.text();
    expect(body).toContain("store_failed");
    expect(body).not.toContain("secret");
  });

  it("gives the report as JSON", async () => {
    const stats = await busy();
    expect(await ask(stats).json()).toEqual(stats.read());
  });

  it("writes each family once, with well-formed and distinct samples, whatever the names hold", async () => {
    const stats = await busy();
    for (const name of ['a"} 1\nb\\', "__proto__", "\ud800", "\ud801", "\r\u001b", "é😀"])
      loadOf(stats, 3, name);
    const text = await ask(stats, "?format=prometheus").text();
    const label = String.raw`[a-z]+="(?:[^"\\\n]|\\["\\n])*"`;
    const sample = new RegExp(
      String.raw`^((\w+?)(?:_bucket|_sum|_count)?\{${label}(?:,${label})*\}) [\d.]+$`,
    );
    const families: string[] = [];
    const series: string[] = [];
    for (const line of text.slice(0, -1).split("\n")) {
      if (line.startsWith("# TYPE")) families.push(line.split(" ")[2]);
      else if (!line.startsWith("# HELP")) {
        const [, id, family] = sample.exec(line) ?? [];
        expect(family, line).toBe(families.at(-1));
        series.push(id);
      }
    }
    expect([new Set(families).size, new Set(series).size]).toEqual([families.length, series.length]);
    for (const line of [
      'cairn_cache_reads_total{namespace="user",status="miss"} 2',
      'cairn_cache_failed_loads_total{namespace="user"} 1',
      'cairn_cache_tier_errors_total{namespace="user",tier="lower",code="store_failed"} 1',
      'cairn_cache_load_duration_seconds_bucket{namespace="__proto__",le="0.002"} 0',
      'cairn_cache_load_duration_seconds_bucket{namespace="__proto__",le="0.004"} 1',
      'cairn_cache_load_duration_seconds_bucket{namespace="é😀",le="+Inf"} 1',
      String.raw`cairn_cache_load_duration_seconds_sum{namespace="a\"} 1\nb\\"} 0.003`,
    ]) {
      expect(text).toContain(`${line}\n`);
    }
  });

  it("refuses other methods and formats, and answers HEAD without a body", () => {
    const stats = createStats();
    expect(ask(stats, "", { method: "POST" }).status).toBe(405);
    expect(ask(stats, "?format=xml").status).toBe(400);
    expect(ask(stats, "", { method: "HEAD" })).toMatchObject({ status: 200, body: null });
  });
});
