import type { BatchLoad, EntryOptions } from "../../src/index.ts";
import { type Change, finish, type Load, readOf, spanOf, type Value } from "./facts.ts";
import { checkAnswer } from "./guarantees.ts";
import type { Isolate } from "./isolate.ts";
import { TAGS } from "./scenario.ts";

/** `EntryOptions` in milliseconds. */
export type Terms = EntryOptions & { fresh?: number; stale?: number };

/** Notes a new value of a key: what the origin holds for it at this moment. */
export function newValue(source: Load | Change, key: string, terms: Terms): Value {
  const { values, absent, scenario } = source.isolate.world;
  const { fresh = scenario.namespace.fresh, stale = scenario.namespace.stale, tags = [] } = terms;
  const { notFound } = scenario.namespace;
  const value = absent.has(key)
    ? { id: undefined, key, tags, source, fresh: notFound, stale: notFound }
    : { id: values.length, key, tags, source, fresh, stale };
  values.push(value);
  return value;
}

/**
 * One call of a loader. It reads the origin first and takes its time afterwards, which is the worst
 * case for a cache. `time` makes it take that long, and do nothing unusual.
 */
export function load(
  isolate: Isolate,
  keys: string[],
  control: Pick<BatchLoad<number>, "set" | "skip">,
  previous: Iterable<[string, number | undefined]>,
  terms: Terms,
  time?: number,
): Promise<(number | undefined)[]> {
  const { world } = isolate;
  const { random, scenario, scheduler } = world;
  const { loadTimeout } = scenario.namespace;
  for (const [key, id] of previous) {
    if (id !== undefined) checkAnswer(readOf(isolate, "load.previous", false), key, id, "previous");
  }

  const call: Load = Object.assign(spanOf(isolate), { keys, startTime: scheduler.now, hasFailed: false });
  const values = keys.map((key) => newValue(call, key, terms));
  const ids = values.map(({ id }) => id);
  world.loads.push(call);
  world.count("loads");
  world.log?.(isolate.name, `loader reads ${JSON.stringify(keys)}: ${ids.map((id) => id ?? "not found")}`);

  const isPlain = time !== undefined;
  const willFail = !isPlain && random.chance(scenario.loadFailureRate);
  const willHang = willFail && random.chance(0.2);
  const takes = time ?? (willHang ? 2 * loadTimeout : random.upTo(scenario.loadTime));
  const timesOut = !isPlain && takes > loadTimeout;

  if (!isPlain && random.chance(0.4)) {
    const value = random.pick(values);
    const tags = random.some(TAGS, 0.4);
    value.tags = [...value.tags, ...tags];
    const addTags = () => {
      world.count("tags from a loader");
      world.log?.(isolate.name, `loader tags ${value.id ?? "not found"} with ${tags}`);
      control.set({ tags }, value.key);
    };
    scheduler.after(random.pick([0, takes]), addTags, isolate);
  }
  if (!isPlain && random.chance(0.03)) {
    control.skip();
    for (const value of values) value.fresh = value.stale = -Infinity;
  }

  const end = (failure?: "loader failed" | "loader timed out") => {
    finish(call);
    call.hasFailed = !!failure;
    if (failure) world.count(failure);
    world.log?.(isolate.name, `${failure ?? "loader returned"}: ${ids.map((id) => id ?? "not found")}`);
  };
  if (timesOut) scheduler.after(loadTimeout, () => end("loader timed out"), isolate);
  return new Promise((resolve, reject) => {
    const settle = () => {
      if (!timesOut) end(willFail ? "loader failed" : undefined);
      // A value that comes after the timeout may still be stored, and its windows count from then.
      else if (!willFail) finish(call);
      if (willFail) reject(new Error("The origin is down"));
      else resolve(ids);
    };
    scheduler.after(takes, settle, isolate);
  });
}
