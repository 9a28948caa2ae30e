import { chunks } from "../contract/chunks.ts";
import type { Result } from "../contract/result.ts";
import { asEntry, type Entry, type Store } from "../contract/store.ts";
import { brief, expectSame, expectTrue, show } from "./expectations.ts";
import type { StoreConformanceOptions } from "./options.ts";

export type Capability = "identity" | "immediate" | "getMany" | "setMany" | "clear" | "list" | "prune";

/** A check before it is bound to a store. */
export interface Rule {
  name: string;
  needs?: Capability;
  prove(trial: Trial): Promise<void>;
}

export type Pair = [key: string, entry: Entry<unknown>];

/** An entry that outlives any check. Frozen, because a store must not change what it is given. */
export const live = (value: unknown, staleUntil = Date.now() + 3_600_000): Entry<unknown> =>
  Object.freeze({ value, freshUntil: staleUntil - 1000, staleUntil });

/** Each key with a value of its own. */
export const numbered = (keys: string[]): Pair[] => keys.map((key, at) => [key, live(at)]);

export const sleepPast = async (deadline: number): Promise<void> => {
  while (Date.now() <= deadline) await new Promise((wake) => setTimeout(wake, deadline - Date.now() + 1));
};

/** The value of a call that must succeed. */
export async function succeeds<TValue>(call: Promise<Result<TValue>>, what: string): Promise<TValue> {
  const result = await call;
  expectTrue(result && typeof result === "object", `${what} gave neither { val } nor { err }`);
  if (result.err) throw new Error(`${what} failed: ${result.err.message}`, { cause: result.err });
  return result.val as TValue;
}

/** Runs a few calls at a time: quicker than one by one, and within any connection limit. */
export async function inBatches<T>(items: T[], call: (item: T) => Promise<unknown>): Promise<void> {
  for (const batch of chunks(items, 16)) {
    // All of them settle first, so that no write lands after the check has cleaned up.
    const outcomes = await Promise.allSettled(batch.map(call));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}

/** One run of one check: a store, a namespace that nobody else has, and calls that throw on a surprise. */
export class Trial {
  readonly namespace = `check-${crypto.randomUUID().slice(-12)}`;
  /** Typed with every capability, as a rule runs only if the store has the one that it needs. */
  readonly store: Store & { [Name in Capability]-?: NonNullable<Store[Name]> };
  readonly options: StoreConformanceOptions;
  readonly #written = new Map<string, Set<string>>();

  constructor(store: Store, options: StoreConformanceOptions) {
    this.store = store as Trial["store"];
    this.options = options;
  }

  /** More keys than the backend takes in one call. */
  manyKeys(): string[] {
    return Array.from({ length: this.options.bulkSize ?? 120 }, (_, at) => `${at}`);
  }

  /** What a read should give once `entry` is written. */
  kept(entry: Entry<unknown> | undefined): Entry<unknown> | undefined {
    return this.options.keepsNothing ? undefined : entry;
  }

  /** Marks keys for removal at the end. */
  track(keys: string[], namespace = this.namespace): void {
    this.#written.set(namespace, new Set([...(this.#written.get(namespace) ?? []), ...keys]));
  }

  async get(key: string, namespace = this.namespace): Promise<unknown> {
    const found = await succeeds(this.store.get(namespace, key), call("get", namespace, key));
    return asEntry(found) ?? found;
  }

  async set(key: string, entry: Entry<unknown>, namespace = this.namespace): Promise<void> {
    this.track([key], namespace);
    await succeeds(this.store.set(namespace, key, entry), call("set", namespace, key));
  }

  async remove(keys: string | string[], namespace = this.namespace): Promise<void> {
    await succeeds(this.store.remove(namespace, keys), call("remove", namespace, keys));
    for (const key of [keys].flat()) this.#written.get(namespace)?.delete(key);
  }

  async clear(namespace = this.namespace): Promise<void> {
    await succeeds(this.store.clear(namespace), call("clear", namespace));
    this.#written.delete(namespace);
  }

  async setMany(pairs: Pair[]): Promise<void> {
    this.track(pairs.map(([key]) => key));
    await succeeds(this.store.setMany(this.namespace, pairs), `setMany of ${pairs.length} entries`);
  }

  setEach(pairs: Pair[], namespace = this.namespace): Promise<void> {
    return inBatches(pairs, ([key, entry]) => this.set(key, entry, namespace));
  }

  /** Writes entries in the quickest way that the store has. */
  fill(pairs: Pair[]): Promise<void> {
    return (this.store as Store).setMany ? this.setMany(pairs) : this.setEach(pairs);
  }

  /** Expects `get` to give this entry, or a miss for `undefined`. */
  async expect(key: string, entry: Entry<unknown> | undefined, namespace = this.namespace): Promise<void> {
    expectSame(await this.get(key, namespace), this.kept(entry), call("get", namespace, key));
  }

  expectEach(pairs: Pair[], namespace = this.namespace): Promise<void> {
    return inBatches(pairs, ([key, entry]) => this.expect(key, entry, namespace));
  }

  expectMisses(keys: string[]): Promise<void> {
    return inBatches(keys, (key) => this.expect(key, undefined));
  }

  /** Expects these entries and misses from the quickest read that the store has. */
  async expectAll(pairs: [key: string, entry?: Entry<unknown> | undefined][]): Promise<void> {
    if (!(this.store as Store).getMany) return inBatches(pairs, ([key, entry]) => this.expect(key, entry));
    const keys = pairs.map(([key]) => key);
    const found = await succeeds(this.store.getMany(this.namespace, keys), "getMany");
    expectSame(found.length, keys.length, "The length of getMany");
    for (const [at, [key, entry]] of pairs.entries()) {
      expectSame(asEntry(found[at]) ?? found[at], this.kept(entry), `getMany, for ${brief(show(key))},`);
    }
  }

  async roundTrip(pairs: Pair[]): Promise<void> {
    await this.setEach(pairs);
    await this.settle();
    await this.expectEach(pairs);
  }

  /** Waits for what the store does in the background, as the cache would. */
  async settle(): Promise<void> {
    const work = this.store.backgroundWork?.();
    if (work) await succeeds(work, "backgroundWork");
  }

  /**
   * Writes entries that die soon, and gives their deadline. If a slow machine lets that pass
   * before the writes have landed, it tries again with more time.
   */
  async setShortLived(keys: string[]): Promise<number> {
    for (let life = 60.5; ; life *= 3) {
      const deadline = Date.now() + life;
      await this.setEach(keys.map((key) => [key, live(key, deadline)]));
      await this.settle();
      if (Date.now() < deadline - life / 3) return deadline;
      expectTrue(life < 5000, "set took several seconds, too long to check expiry");
    }
  }

  /** Removes what the check wrote. A failure here is for the checks of `remove` to report. */
  async cleanUp(): Promise<void> {
    const left = [...this.#written].filter(([, keys]) => keys.size);
    await inBatches(left, ([namespace, keys]) => this.remove([...keys], namespace))
      .then(() => this.settle())
      .catch(() => {});
  }
}

const call = (method: string, ...args: unknown[]) => `${method}(${brief(args.map(show).join(", "))})`;
