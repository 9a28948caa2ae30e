import { type Duration, milliseconds } from "../../src/contract/duration.ts";
import { assertOption } from "../../src/contract/error.ts";
import { attempt, type Result, unwrap } from "../../src/contract/result.ts";
import type { Store } from "../../src/contract/store.ts";
import {
  type Inner,
  type Layer,
  type Pair,
  readFrom,
  removeFrom,
  type Wrapper,
  wrapper,
  writeTo,
} from "../wrap.ts";
import { schedule, TIMEOUTS_A_FLUSH, watch } from "./flush.ts";
import { cancelElsewhere, entryOf, erase, type Item, laneOf, put, type Queue, queueOf } from "./queue.ts";

/** The options of `withWriteBehind`. */
export interface WriteBehindOptions {
  /** How long writes are gathered before a flush. Default: 100 ms. */
  delay?: Duration | undefined;
  /** The most keys that wait for one backend. Past it, writes go straight to the store. Default: 1,000. */
  maxItems?: number | undefined;
  /** A call of a flush without an answer after this long has failed. Default: 5 s. */
  timeout?: Duration | undefined;
}

type Settings = { delay: number; maxItems: number; timeout: number };

const ONE_DAY = 86_400_000;

function defer(store: Inner, { delay, maxItems, timeout }: Settings): Layer {
  const itemsAt = (namespace: string, keys: string[], { items } = queueOf(store)) => {
    const lane = laneOf(store, namespace);
    return keys.map((key) => items.get(lane + key));
  };
  const itemsIn = (only: string | undefined, { items } = queueOf(store)) =>
    [...items.values()].filter((item) => item.lane === laneOf(store, only ?? item.namespace));
  const eraseAll = (select: (queue: Queue) => Item[], removal: () => Promise<unknown>) => {
    const queue = queueOf(store);
    const removed = select(queue).map((item) => ({ ...item, isRemoved: true }));
    return erase(queue, removed, removal, cancelElsewhere(store, select));
  };

  return {
    depth: (store.depth ?? 0) + 1,

    async read(namespace, keys) {
      const items = itemsAt(namespace, keys);
      const unqueued = keys.filter((_, at) => !items[at]);
      const held = unqueued.length ? await readFrom(store, namespace, unqueued) : [];
      let next = 0;
      return items.map((item) => (item ? entryOf(item) : held[next++]));
    },

    async write(namespace, pairs) {
      const queue = queueOf(store);
      const { items } = queue;
      const lane = laneOf(store, namespace);
      // Long enough to outlast the flush before its own, even a dead one.
      const expires = Date.now() + delay + (TIMEOUTS_A_FLUSH + 1) * timeout;
      const overflow: Pair[] = [];
      for (const [key, entry] of pairs) {
        if (items.size < maxItems || items.has(lane + key))
          put(queue, { store, lane, namespace, key, entry, expires });
        else overflow.push([key, entry]);
      }
      schedule(queue, overflow.length ? 0 : delay, timeout);
      if (overflow.length) await writeTo(store, namespace, overflow);
    },

    remove: (namespace, keys) =>
      eraseAll(
        (queue) => itemsAt(namespace, keys, queue).filter((item) => !!item),
        () => removeFrom(store, namespace, keys),
      ),

    clear: (namespace) =>
      attempt(store.name, "", () =>
        eraseAll(
          (queue) => itemsIn(namespace, queue),
          async () => unwrap(await (store as Required<Store>).clear(namespace)),
        ),
      ),

    async *list(only) {
      const queued = itemsIn(only);
      const listed = new Set(queued.map((item) => item.lane + item.key));
      for (const item of queued) {
        const entry = entryOf(item);
        if (entry) yield { namespace: item.namespace, key: item.key, entry };
      }
      for await (const { namespace, key, entry: held } of (store as Required<Store>).list(only)) {
        const [item] = itemsAt(namespace, [key]);
        const entry = item ? entryOf(item) : held;
        if (entry && !listed.has(laneOf(store, namespace) + key)) yield { namespace, key, entry };
      }
    },

    backgroundWork() {
      const queue = queueOf(store);
      const { running, next, unreported } = queue;
      if (!running && !next && !unreported) return store.backgroundWork?.();
      queue.unreported = undefined;
      const flushes = [running, next].map((flush) => flush && watch(queue, flush, store.name));
      return Promise.all(flushes).then(async (results): Promise<Result<unknown>> => {
        // The writes may have set off work of the store's own.
        const own = await attempt(store.name, "", async () =>
          unwrap((await store.backgroundWork?.()) ?? { val: 0 }),
        );
        const err = unreported ?? results.find((result) => result?.err)?.err ?? own.err;
        return err ? { err } : { val: undefined };
      });
    },
  };
}

/**
 * Answers writes at once, and sends them to the store in batches through `waitUntil`. Reads in this
 * isolate see queued writes. Removals are not queued, and win over any earlier write. A failed flush
 * goes to `onError`, and its keys become misses.
 *
 * @example
 * const stores = [memory, withWriteBehind({ delay: "1s" }).wrap(new CloudflareKVStore({ kv }))];
 */
export function withWriteBehind(options: WriteBehindOptions = {}): Wrapper {
  const { delay = 100, maxItems = 1000, timeout = 5000 } = options;
  const settings = {
    delay: milliseconds(delay, "delay"),
    maxItems,
    timeout: milliseconds(timeout, "timeout"),
  };
  assertOption(Number.isInteger(maxItems) && maxItems >= 1, "maxItems", "a whole number, 1 or more");
  assertOption(settings.delay <= ONE_DAY, "delay", "a day at most");
  assertOption(
    settings.timeout > 0 && settings.timeout <= ONE_DAY,
    "timeout",
    "more than 0 and a day at most",
  );
  return wrapper((store) => defer(store, settings));
}
