import { createCache, MemoryStore, Namespace, unwrap } from "cairn-cache";
import type { Store } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { mergePerTick } from "../../src/contract/per-tick.ts";
import { Coordinator, type CoordinatorOptions } from "../../src/fleet/coordinator.ts";
import type { CoordinatorBackend } from "../../src/fleet/history.ts";
import type { Subject } from "./suite.ts";
import { Fleet, threeFieldStore } from "./suite-fleet.ts";
import { numbered, unique } from "./suite-history.ts";

const NAMESPACES = numbered(5, "namespace");

class CoordinatorOver extends Coordinator {
  public constructor(backend: CoordinatorBackend, options: CoordinatorOptions) {
    super(backend, options);
  }
}

/**
 * An isolate that counts how many round trips its calls wait for, one after the other, without a clock. A trip is
 * one deeper than the deepest that had ended when it began, so trips that overlap have the same depth.
 */
function measuredIsolate(fleet: Fleet, options: CoordinatorOptions) {
  const { subject, shared } = fleet;
  const { ctx } = fleet.isolate();
  const persistentMap = new Map();
  const counts = { depth: 0, exchanges: 0, requests: 0 };
  // Trips that end in one tick come back in one tick, as they do from a store that merges them.
  const nextTurn = mergePerTick(() => new Promise<[]>((resolve) => setTimeout(resolve, 0, [])));
  async function trip<T>(work: () => Promise<T>): Promise<T> {
    const depth = counts.depth + 1;
    const result = await work();
    await nextTurn(undefined);
    counts.depth = Math.max(counts.depth, depth);
    return result;
  }
  const tier: Store = {
    ...shared,
    get: (namespace, key) => trip(() => shared.get(namespace, key)),
  };

  /** The cache of one request, which has a client of its own. */
  function cache() {
    const backend = subject.backend(subject.client(() => counts.requests++));
    const exchange: CoordinatorBackend["exchange"] = (...args) => {
      counts.exchanges++;
      return trip(() => backend.exchange(...args));
    };
    const namespace = () =>
      new Namespace<string>(ctx, {
        stores: [new MemoryStore({ persistentMap }), tier],
        coordinator: new CoordinatorOver({ ...backend, exchange }, options),
        fresh: "10m",
        stale: "1h",
        storeTimeout: "30s",
      });
    return createCache(Object.fromEntries(NAMESPACES.map((name) => [name, namespace()])));
  }

  return {
    counts,
    /** The five namespaces of a new request, once earlier work has ended. The counts start again. */
    async request() {
      await ctx.drain();
      Object.assign(counts, { depth: 0, exchanges: 0, requests: 0 });
      return Object.values(cache());
    },
  };
}

/** The round trips that a caller waits for, with memory over a shared tier. */
export function describeWaits(subject: Subject): void {
  /** Gives the function that starts an isolate. The history has changes and a rule, after the entries were written. */
  async function stage(options: CoordinatorOptions = {}) {
    const fleet = new Fleet(subject, {}, threeFieldStore());
    const prefix = unique();
    const start = () => measuredIsolate(fleet, { prefix, lease: "10m", ...options });
    for (const namespace of await start().request()) {
      unwrap(await namespace.setMany(["plain", "second"].map((key) => [key, "value"])));
      unwrap(await namespace.set("tagged", "value", { tags: ["red"] }));
      unwrap(await namespace.invalidate({ prefix: "other" }));
    }
    return { fleet, start };
  }

  describe("the round trips that a caller waits for", () => {
    it("are one for memory hits in five namespaces, in turn, after an idle second", async () => {
      const { fleet, start } = await stage();
      const isolate = start();
      for (const namespace of await isolate.request()) await namespace.get("plain");
      for (const _ of ["once", "again"]) {
        fleet.lag();
        for (const namespace of await isolate.request()) {
          expect((await namespace.lookup("plain")).val).toMatchObject({ value: "value", tier: "memory" });
        }
        expect(isolate.counts).toMatchObject({ depth: 1, exchanges: 5 });
        expect(isolate.counts.requests).toBeLessThanOrEqual(5);
      }
    });

    it("stop syncing a namespace that is no longer read", async () => {
      const { fleet, start } = await stage();
      const isolate = start();
      for (const namespace of await isolate.request()) await namespace.get("plain");
      const exchanges = [];
      for (let second = 0; second < 3; second++) {
        fleet.lag();
        await (await isolate.request())[0].get("plain");
        exchanges.push(isolate.counts.exchanges);
      }
      expect(exchanges).toEqual([5, 1, 1]);
    });

    it("are one for each hit in the shared tier of a new isolate, if its tags are known", async () => {
      const isolate = (await stage()).start();
      for (const [key, tags] of [["plain"], ["tagged", ["red"]], ["second"]] as [string, string[]?][]) {
        const [user] = await isolate.request();
        expect(await user.swr(key, () => "loaded", { tags })).toEqual({ val: "value" });
        expect(isolate.counts).toEqual({ depth: 1, exchanges: 1, requests: 1 });
      }
    });

    it("are two if the entry has a tag that the call did not give, and that tag is checked", async () => {
      const { start } = await stage();
      const isolate = start();
      expect(await (await isolate.request())[0].get("tagged")).toEqual({ val: "value" });
      expect(isolate.counts.depth).toBe(2);
      unwrap(await (await start().request())[0].invalidate({ tags: ["red"] }));
      expect(await (await start().request())[0].get("tagged")).toEqual({ val: undefined });
    });

    it.each([
      [2, "10m"],
      [1, 0],
    ])("are %i before the loader of a miss starts, with a lease of %s", async (depth, lease) => {
      const { fleet, start } = await stage({ lease });
      const isolate = start();
      for (const key of ["in a new isolate", "after an idle second"]) {
        const [user] = await isolate.request();
        expect(await user.swr(key, () => `${isolate.counts.depth}`)).toEqual({ val: `${depth}` });
        await isolate.request();
        fleet.lag();
        expect(await (await start().request())[0].get(key)).toEqual({ val: `${depth}` });
      }
    });

    it("are shared by the loads and by the changes of one tick", async () => {
      const isolate = (await stage()).start();
      let [user] = await isolate.request();
      const exchangesAtLoad = await Promise.all(
        numbered(15).map((key) => user.swr(key, () => `${isolate.counts.exchanges}`)),
      );
      expect(exchangesAtLoad[0]).toEqual({ val: "2" });
      expect(isolate.counts.exchanges).toBeLessThanOrEqual(4);

      [user] = await isolate.request();
      for (const result of await Promise.all(numbered(15).map((key) => user.remove(key)))) unwrap(result);
      expect(isolate.counts.exchanges).toBe(1);
    });
  });
}
