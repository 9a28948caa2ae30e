// One process of a real fleet. It runs the commands of its parent, which is also its origin.

import { setTimeout as pause } from "node:timers/promises";
import type { CoordinatorOptions } from "../../src/fleet/index.ts";
import {
  type CacheEvent,
  createCache,
  DefaultStatefulContext,
  type Duration,
  MemoryStore,
  Namespace,
  type Selector,
  unwrap,
} from "../../src/index.ts";
import { BACKENDS, type BackendName, type Connection } from "./fleet-backends.ts";
import { Channel, machineTime } from "./fleet-channel.ts";

// Its own clock is off by the argument, and is not adjusted while it runs.
const clockOffset = Date.now() - machineTime() + Number(process.argv[2]);
Date.now = () => Math.floor(machineTime() + clockOffset);

const TAGS = ["red", "big"];
const READ_INTERVAL = 10;

const ctx = new DefaultStatefulContext();
let connection: Connection;
let options: CoordinatorOptions;
let storeTimeout: Duration;
let persistentMap = new Map();
let events: CacheEvent[] = [];
let stopWatching: (() => Promise<Record<string, number>>) | undefined;

/** The namespace of one request. The time limits are long, so that a busy machine is no outage. */
const user = () =>
  createCache({
    user: new Namespace<string>(ctx, {
      stores: [new MemoryStore({ persistentMap }), connection.store()],
      coordinator: connection.coordinator(options),
      fresh: "10m",
      stale: "1h",
      storeTimeout,
      loadTimeout: "1m",
      onError() {},
      onEvent: (event) => events.push(event),
    }),
  }).user;

const read = async (key: string) =>
  unwrap(await user().swr(key, () => parent.call("load", key), { tags: TAGS })) as string;

export type Change = { set: string } | "remove" | "clear" | Selector;

const commands = {
  clock: () => Date.now() - machineTime(),

  /** Starts anew, as a process that knows nothing. */
  connect(backend: BackendName, address: string, given: CoordinatorOptions, timeout: Duration = "1m") {
    storeTimeout = timeout;
    connection = BACKENDS[backend].connect(address);
    options = given;
    persistentMap = new Map();
    events = [];
    stopWatching = undefined;
  },

  /** Gives the failures that no caller saw, and how many hits came from memory. */
  async disconnect() {
    await stopWatching?.();
    await ctx.drain();
    connection.close();
    return {
      errors: events.flatMap((event) => (event.type === "error" ? `${event.err} ${event.err.cause}` : [])),
      memoryHits: events.filter((event) => event.type === "hit" && event.tier === "memory").length,
    };
  },

  /** Concurrent reads, each as a request of its own. */
  read: (key: string, count: number) => Promise.all(Array.from({ length: count }, () => read(key))),

  /** Reads a key that is not cached, and stops this process at the moment that it sends the release of its lease. */
  async missAndStop(key: string) {
    connection.beforeNextRelease?.(() => process.kill(process.pid, "SIGSTOP"));
    await read(key);
  },

  /** Reads again the moment that the background work has ended, which after a pause may be by a timeout. */
  async drainAndRead(key: string) {
    await ctx.drain();
    return read(key);
  },

  async haveMissed(count: number) {
    while (events.filter(({ type }) => type === "miss").length < count) await pause(5);
  },

  /** Gives the machine's time at which the change had resolved. */
  async change(key: string, change: Change) {
    if (change === "remove") unwrap(await user().remove(key));
    else if (change === "clear") unwrap(await user().clear());
    else if ("set" in change) unwrap(await user().set(key, change.set, { tags: TAGS }));
    else unwrap(await user().invalidate(change));
    return machineTime();
  },

  /** Starts a read every few milliseconds, whether or not the last one has ended. */
  watch(key: string) {
    const lastStarts: Record<string, number> = {};
    const reads: Promise<void>[] = [];
    const timer = setInterval(() => {
      const start = machineTime();
      const note = (value: string) => {
        lastStarts[value] = Math.max(lastStarts[value] ?? 0, start);
      };
      reads.push(read(key).then(note));
    }, READ_INTERVAL);
    stopWatching = async () => {
      clearInterval(timer);
      await Promise.all(reads);
      return lastStarts;
    };
  },

  /** Gives, for each value, the machine's time at which the last read that returned it had started. */
  unwatch: async () => (await stopWatching?.()) ?? {},
};

export type Commands = typeof commands;

/** What the parent does for its processes. */
export type Origin = { load(key: string): string | Promise<string> };

const parent = new Channel<Origin>(process, commands);
process.once("disconnect", () => process.exit());
