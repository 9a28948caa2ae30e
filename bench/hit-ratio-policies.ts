import { MemoryStore } from "../stores/memory/store.ts";

/** A cache's room, and what its entries weigh. */
export interface Setup {
  /** In bytes if there is a `sizeOf`, and otherwise in entries. */
  capacity: number;
  sizeOf?: ((key: string) => number) | undefined;
  /** The milliseconds that a load takes. */
  costOf?: ((key: string) => number | undefined) | undefined;
}

/** Makes an empty cache, as a function that tells whether a request hits, and inserts the key if not. */
export type Policy = (setup: Setup) => (key: string) => boolean;

/** The keys that missed in a replay from a cold start. */
export function missesOf(policy: Policy, trace: readonly string[], setup: Setup): string[] {
  const isHit = policy(setup);
  return trace.filter((key) => !isHit(key));
}

/** The hits of a replay, in percent. */
export const hitRatio = (policy: Policy, trace: readonly string[], setup: Setup): number =>
  (100 * (trace.length - missesOf(policy, trace, setup).length)) / trace.length;

export const storeFor = ({ capacity, sizeOf }: Setup) =>
  new MemoryStore(
    sizeOf
      ? { maxItems: Infinity, maxBytes: capacity, sizeOf: (_, key) => sizeOf(key) }
      : { maxItems: capacity },
  );

/** The real store, called as the cache calls it. */
export const memoryStore: Policy = (setup) => {
  const { immediate } = storeFor(setup);
  if (!immediate) throw new Error("MemoryStore has no immediate access");
  const entry = { value: 1, freshUntil: Infinity, staleUntil: Infinity };
  return (key) => {
    if (immediate.get("trace", key)) return true;
    immediate.set("trace", key, entry, setup.costOf?.(key));
    return false;
  };
};

const one = () => 1;

/** Keys in order of insertion, and the sum of their sizes. */
class Queue {
  bytes = 0;
  readonly #keys = new Set<string>();
  /** One iterator for good, because a new one would pass every deleted key. */
  readonly #oldest = this.#keys.values();
  readonly #sizeOf: (key: string) => number;

  constructor(sizeOf: (key: string) => number) {
    this.#sizeOf = sizeOf;
  }

  has(key: string): boolean {
    return this.#keys.has(key);
  }

  /** Only for a key that is not in the queue. */
  push(key: string): void {
    this.#keys.add(key);
    this.bytes += this.#sizeOf(key);
  }

  delete(key: string): boolean {
    if (this.has(key)) this.bytes -= this.#sizeOf(key);
    return this.#keys.delete(key);
  }

  /** Only for a queue that is not empty. */
  shift(): string {
    const key = this.#oldest.next().value as string;
    this.delete(key);
    return key;
  }
}

const oneQueue =
  (movesOnHit: boolean): Policy =>
  ({ capacity, sizeOf = one }) => {
    const queue = new Queue(sizeOf);
    return (key) => {
      if (queue.has(key)) {
        if (movesOnHit && queue.delete(key)) queue.push(key);
        return true;
      }
      while (queue.bytes + sizeOf(key) > capacity) queue.shift();
      queue.push(key);
      return false;
    };
  };

/** As `@unkey/cache` evicts. */
export const fifo = oneQueue(false);

/** As `lru-cache` evicts, and so every cache that keeps its entries in one. */
export const lru = oneQueue(true);

/** S3-FIFO (Yang et al., SOSP 2023), promoting after one hit. */
export const s3Fifo: Policy = ({ capacity, sizeOf = one }) => {
  const [small, main, ghosts] = [new Queue(sizeOf), new Queue(sizeOf), new Queue(sizeOf)];
  const uses = new Map<string, number>();
  return (key) => {
    const used = uses.get(key);
    if (used !== undefined) {
      uses.set(key, Math.min(used + 1, 3));
      return true;
    }
    const isBack = ghosts.delete(key);
    while (small.bytes + main.bytes + sizeOf(key) > capacity) {
      const from = small.bytes * 10 >= capacity || !main.bytes ? small : main;
      const oldest = from.shift();
      const left = uses.get(oldest);
      if (left) {
        uses.set(oldest, from === small ? 0 : left - 1);
        main.push(oldest);
      } else {
        uses.delete(oldest);
        if (from === small) ghosts.push(oldest);
        while (ghosts.bytes > capacity * 0.9) ghosts.shift();
      }
    }
    uses.set(key, 0);
    (isBack ? main : small).push(key);
    return false;
  };
};

type Ranked = { key: string; uses: number; priority: number; time: number };

/** The lowest priority goes first, and of equal ones the earliest. */
const isBefore = (a?: Ranked, b?: Ranked) => a && b && (a.priority - b.priority || a.time - b.time) < 0;

class Heap {
  readonly #items: Ranked[] = [];

  #swapIfBefore(child: number, parent: number): boolean {
    const [a, b] = [this.#items[child], this.#items[parent]];
    if (!a || !b || !isBefore(a, b)) return false;
    [this.#items[child], this.#items[parent]] = [b, a];
    return true;
  }

  push(item: Ranked): void {
    let at = this.#items.push(item) - 1;
    while (at && this.#swapIfBefore(at, (at - 1) >> 1)) at = (at - 1) >> 1;
  }

  /** Only for a heap that is not empty. */
  pop(): Ranked {
    const items = this.#items;
    const first = items[0] as Ranked;
    items[0] = items.at(-1) as Ranked;
    items.pop();
    for (let at = 0; ; ) {
      const left = 2 * at + 1;
      const child = isBefore(items[left + 1], items[left]) ? left + 1 : left;
      if (!this.#swapIfBefore(child, at)) return first;
      at = child;
    }
  }
}

/** GreedyDual-Size-Frequency (Cherkasova, 1998): uses × cost ÷ size, on top of the last victim's priority. */
export const gdsf: Policy = ({ capacity, sizeOf = one, costOf = one }) => {
  const held = new Map<string, Ranked>();
  const heap = new Heap();
  let bytes = 0;
  let floor = 0;
  let time = 0;
  return (key) => {
    const uses = (held.get(key)?.uses ?? 0) + 1;
    if (uses === 1) bytes += sizeOf(key);
    while (bytes > capacity) {
      const lowest = heap.pop();
      // Each use pushes the key again, and leaves its earlier item behind.
      if (held.get(lowest.key) !== lowest) continue;
      held.delete(lowest.key);
      bytes -= sizeOf(lowest.key);
      floor = lowest.priority;
    }
    const item = { key, uses, priority: floor + (uses * (costOf(key) ?? 1)) / sizeOf(key), time: time++ };
    held.set(key, item);
    heap.push(item);
    return uses > 1;
  };
};
