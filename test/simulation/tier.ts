import type { Contents } from "../../src/contract/envelope.ts";
import type { Entry, Store } from "../../src/contract/store.ts";
import type { Isolate } from "./isolate.ts";
import { carry } from "./network.ts";
import type { World } from "./world.ts";

type Row = Entry<unknown> | undefined;

const copyOfEnvelope = (envelope: Contents): Contents =>
  envelope.dependsOn ? structuredClone(envelope) : { ...envelope };

/** The three fields, in objects that no isolate has seen. */
const copyOf = (row: Row): Row =>
  row && {
    value: typeof row.value === "object" ? copyOfEnvelope(row.value as Contents) : row.value,
    freshUntil: row.freshUntil,
    staleUntil: row.staleUntil,
  };

const idOf = (row: Row) => (typeof row?.value === "object" ? (row.value as Contents).value : row?.value);
const show = (row: Row) => (row ? JSON.stringify(row.value) : "nothing");

/**
 * A stand-in for a shared backend such as KV. The last write to arrive wins, and a read may give
 * anything that the key held in the last `lag` milliseconds, even to the isolate that overwrote it.
 */
export class Tier {
  readonly name: string;
  readonly #world: World;
  readonly #lag: number;
  readonly #writes = new Map<string, { time: number; row: Row }[]>();

  constructor(world: World, name: string, lag: number) {
    this.#world = world;
    this.name = name;
    this.#lag = lag;
  }

  /** A store with the three methods, as one request of `isolate` builds it. */
  storeFor(isolate: Isolate, identity: object | undefined): Store {
    const write = (keys: string[], row: Row) =>
      this.#call(
        isolate,
        () => this.#write(keys, row),
        () => {
          for (const key of keys) isolate.acknowledged.push([this.#world.tick(), this.name, key, idOf(row)]);
        },
      );
    return {
      name: this.name,
      identity,
      get: (_, key) => this.#call(isolate, () => this.#read(key, isolate)),
      set: (_, key, entry) => write([key], copyOf(entry)),
      remove: (_, keys) => write(typeof keys === "string" ? [keys] : keys, undefined),
    };
  }

  async #call<T>(isolate: Isolate, serve: () => T, acknowledge?: () => void): Promise<{ val: T }> {
    const reply = await carry<{ val: T }>(isolate, "tiers", (respond) => respond({ val: serve() }));
    acknowledge?.();
    return reply;
  }

  #read(key: string, isolate: Isolate): Row {
    const world = this.#world;
    const writes = this.#writes.get(key);
    const lag = !world.isCalm && this.#lag && world.random.chance(0.6) ? world.random.upTo(this.#lag) : 0;
    const asOf = world.scheduler.now - lag;
    let at = writes?.findLastIndex(({ time }) => time <= asOf) ?? -1;
    if (writes && at < writes.length - 1) at += world.random.upTo(writes.length - 2 - at);
    const row = writes?.[at]?.row;
    if (row && row !== writes?.at(-1)?.row) world.count("tier gave an overwritten entry");
    world.log?.(this.name, `gives ${isolate.name} ${JSON.stringify(key.slice(0, 20))}: ${show(row)}`);
    return copyOf(row);
  }

  #write(keys: string[], row: Row): void {
    const world = this.#world;
    for (const key of keys) {
      world.log?.(this.name, `now holds ${JSON.stringify(key)}: ${show(row)}`);
      const writes = this.#writes.get(key) ?? [];
      writes.push({ time: world.scheduler.now, row });
      this.#writes.set(key, writes);
    }
  }
}
