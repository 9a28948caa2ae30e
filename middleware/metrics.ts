import { staleEndOf } from "../src/contract/envelope.ts";
import { assertOption, type CacheErrorCode, storeFailure } from "../src/contract/error.ts";
import { attempt } from "../src/contract/result.ts";
import type { Entry, Immediate, Store } from "../src/contract/store.ts";
import {
  type Found,
  type Layer,
  readFrom,
  removeFrom,
  type StoreMiddleware,
  wrapper,
  writeTo,
} from "./wrap.ts";

/** A sink for metrics. */
export interface Metrics<TMetric extends Record<string, unknown> = Record<string, unknown>> {
  /** Takes one metric. It runs on the read path, so it should only buffer. */
  emit(metric: TMetric): void;
  /** Sends what is buffered. The cache never calls it: do so at the end of a request. */
  flush(): Promise<void>;
}

type Call = {
  key: string;
  namespace: string;
  /** The name of the store. */
  tier: string;
  /** Whole milliseconds; 0 for a synchronous call. Each key of a bulk call has the time of the whole. */
  latency: number;
  /** Present if the call failed. It tells a failed read from a miss. */
  error?: CacheErrorCode;
};

/** What `withMetrics` emits: one for each key of each read, write and removal. */
export type Metric =
  | (Call & { metric: "metric.cache.read"; hit: boolean; status?: "fresh" | "stale" })
  | (Call & { metric: "metric.cache.write" })
  | (Call & { metric: "metric.cache.remove" });

const READ = "metric.cache.read";
const WRITE = "metric.cache.write";
const REMOVE = "metric.cache.remove";

function measure(store: Store, sink: Metrics<Metric>): Layer {
  const { name: tier, immediate } = store;

  const emit = (metric: string, namespace: string, key: string, latency: number, found: Found) => {
    try {
      const fields: Record<string, unknown> = { metric, key, latency, tier, namespace };
      if (metric === READ) {
        const now = Date.now();
        // An error has no deadlines, so it is no hit.
        const entry = found as Entry<unknown>;
        fields.hit = !!found && now < staleEndOf(entry);
        if (fields.hit) fields.status = now < entry.freshUntil ? "fresh" : "stale";
      }
      if (found instanceof Error) fields.error = found.code;
      // `(metric) => buffer.push(metric)` gives a number, and must not cost an exception each time.
      (sink.emit(fields as Metric) as Promise<void> | undefined)?.catch?.(() => {});
    } catch {
      // A broken sink must not break the cache.
    }
  };

  const timed =
    <TItem, T>(metric: string, call: (store: Store, namespace: string, items: TItem[]) => Promise<T>) =>
    async (namespace: string, items: TItem[], keys = items as string[]) => {
      const start = performance.now();
      const { val, err } = await attempt(tier, keys[0], () => call(store, namespace, items));
      const latency = Math.round(performance.now() - start);
      keys.forEach((key, at) => {
        emit(metric, namespace, key, latency, err ?? (val as Found[] | undefined)?.[at]);
      });
      if (err) throw err;
      return val as T;
    };

  // Timing these would cost more than the calls themselves.
  const untimed =
    (metric: string, method: "get" | "set" | "remove") =>
    (namespace: string, key: string, entry?: Entry<unknown>, cost?: number) => {
      try {
        const found = (immediate as Immediate)[method](namespace, key, entry as Entry<unknown>, cost) as
          | Entry<unknown>
          | undefined;
        emit(metric, namespace, key, 0, found);
        return found;
      } catch (thrown) {
        emit(metric, namespace, key, 0, storeFailure(thrown, tier));
        throw thrown;
      }
    };

  return {
    read: timed(READ, readFrom),
    write: timed(WRITE, writeTo),
    remove: timed(REMOVE, removeFrom),
    list: store.list?.bind(store),
    immediate: immediate && {
      get: untimed(READ, "get"),
      set: untimed(WRITE, "set"),
      remove: untimed(REMOVE, "remove"),
      clone: immediate.clone,
    },
  };
}

/**
 * Reports every read, write and removal of a store to `sink`. A sink that throws or rejects is ignored.
 *
 * @example
 * const store = withMetrics(sink).wrap(new MemoryStore({ persistentMap }));
 */
// biome-ignore lint/suspicious/noExplicitAny: as in @unkey/cache, where the result serves any namespace
export function withMetrics(sink: Metrics<Metric>): StoreMiddleware<any, any> {
  assertOption(sink?.emit, "sink", "{ emit, flush }");
  return wrapper((store) => measure(store, sink));
}
