import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as pause, setImmediate as turn } from "node:timers/promises";
import { serve } from "../child.ts";
import { FRESH, keyAt, type Library, open, type User, userOf, type Variant } from "../libraries/library.ts";

/** Times awaited calls, one after the other. Each answer is the nanoseconds a call of one round. */
export interface Calls {
  library: Library;
  /** What every call must turn out to be. */
  outcome: "hit" | "stale" | "miss";
  variant?: Variant;
  url?: string;
  /** How many entries it holds. */
  entries: number;
  /** How many of them the hits go to, in no order that a CPU could follow. Default: all. */
  hot?: number;
  /** The calls between two turns of the event loop. */
  batch?: number;
  /** Removes some other key after so many calls. */
  changeEvery?: number;
  /** How many other entries each entry depends on. */
  dependencies?: number;
  /** Whether the process has used an `AsyncLocalStorage`, which on Node 22 slows every promise from then on. */
  usesAsyncContext?: boolean;
}

const ROUND_MS = 20;
/** The compiler goes by calls, so slow ones get more rounds to warm up. */
const WARM_UP = { calls: 30_000, fewestRounds: 12, mostRounds: 75 };
const BRIEFLY_FRESH = 5;
/** A prime, so that steps of it visit every entry. */
const STRIDE = 7919;

await serve(async (task: Calls) => {
  const {
    library,
    outcome,
    entries,
    hot = entries,
    variant = "memory",
    url = "",
    batch = 1000,
    changeEvery,
  } = task;
  if (task.usesAsyncContext) new AsyncLocalStorage().run({}, () => {});
  let round = 0;
  let loads = 0;
  const {
    read,
    unwrap = (value) => value as User,
    remove,
  } = await open(library, {
    variant,
    url,
    fresh: outcome === "stale" ? BRIEFLY_FRESH : FRESH,
    capacity: Math.max(entries, 10_000),
    evicts: outcome === "miss",
    dependencies: task.dependencies,
    async load(key) {
      loads++;
      return userOf(key, round);
    },
  });

  // Processes that share a server must not share keys.
  let next = url ? process.pid * 1e4 : 0;
  const newKeys = (length: number) => Array.from({ length }, () => keyAt(next++));
  const held = newKeys(entries);
  for (const key of held) await read(key);
  await pause(200);
  let at = 0;
  const heldKeys = () =>
    Array.from({ length: batch }, () => {
      at = (at + STRIDE) % hot;
      return held[at * (entries / hot)] as string;
    });

  /** Reads the keys, and counts the values that were loaded before. */
  async function readAll(keys: string[]): Promise<number> {
    let cached = 0;
    for (let at = 0; at < keys.length; at++) {
      const value = unwrap(await read(keys[at] as string));
      if (!value) throw new Error(`${library} gave no value`);
      if (value.round < round) cached++;
    }
    return cached;
  }

  let unchanged = 0;
  async function timeBatch(): Promise<number> {
    const keys = outcome === "miss" ? newKeys(batch) : heldKeys();
    if (outcome === "stale") await pause(BRIEFLY_FRESH * 2);
    unchanged += batch;
    if (changeEvery && unchanged >= changeEvery) {
      unchanged = 0;
      assert.deepEqual(await remove?.(keyAt(next++)), { val: undefined });
    }
    round++;
    loads = 0;
    const due = outcome === "hit" ? 0 : batch;
    const start = performance.now();
    const cached = await readAll(keys);
    // Timers and background work get their turn, and are paid for.
    do await turn();
    while (loads < due && performance.now() - start < 5000);
    const took = performance.now() - start;
    assert.deepEqual({ cached, loads }, { cached: outcome === "miss" ? 0 : batch, loads: due });
    return took;
  }

  async function timeRound(): Promise<number> {
    let [took, calls] = [0, 0];
    for (; took < ROUND_MS; calls += batch) took += await timeBatch();
    return (took * 1e6) / calls;
  }

  if (outcome === "miss" && entries <= 10_000) {
    // It must store what it loads, and must not keep it all.
    const keys = newKeys(entries * 2);
    await readAll(keys);
    await turn();
    round++;
    const kept = await readAll(keys.reverse());
    assert(kept > 0 && kept < entries * 1.5, `${library} kept ${kept} entries, with room for ${entries}`);
  }
  for (let rounds = 0; rounds < WARM_UP.mostRounds; rounds++) {
    if (rounds >= WARM_UP.fewestRounds && round * batch >= WARM_UP.calls) break;
    await timeRound();
  }
  return timeRound;
});
