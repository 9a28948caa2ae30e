import type {
  BatchLoad,
  CacheNamespace,
  Load,
  Lookup,
  NamespaceOptions,
  Result,
  Selector,
} from "../../src/index.ts";
import { type Change, finish, type Read, readOf, type Span, spanOf } from "./facts.ts";
import { checkAnswer, checkFailure, checkRefresh, checkWrite } from "./guarantees.ts";
import type { Isolate } from "./isolate.ts";
import { load, newValue, type Terms } from "./origin.ts";
import { type ChangeKind, type ReadKind, TAGS } from "./scenario.ts";

// The application: each function makes one call on a cache that is built for it, and checks the result.

type User = CacheNamespace<number>;

/** What a call is made with. `loadTime` is for a loader that must not fail. */
export interface Order {
  keys: string[];
  terms: Terms;
  options?: NamespaceOptions<number>;
  loadTime?: number;
  /** The namespace of the page's loader that makes the read. Otherwise a new one is built. */
  user?: User;
}

/** Patterns, each with a test of its own, so that the package's matcher is not the judge of itself. */
const PATTERNS: [string, RegExp][] = [
  ["*:1", /:1$/],
  ["a:?", /^a:.$/],
  ["b*", /^b/],
];

/** More than the timeouts of a call that joins a dead flight, and then waits for a lease and a load. */
const LONGEST_CALL = 300_000;

export async function track<T>(span: Span, label: string, call: Promise<Result<T>>): Promise<Result<T>> {
  const { isolate } = span;
  const { scheduler } = isolate.world;
  const deadline = scheduler.now + LONGEST_CALL;
  isolate.calls.set(span, label);
  const result = await call;
  isolate.calls.delete(span);
  finish(span);
  if (scheduler.now > deadline)
    isolate.world.violate("every call settles", `${label} of ${isolate.name} took over 5 minutes`);
  isolate.world.log?.(isolate.name, `${label} -> ${result.err?.code ?? JSON.stringify(result.val) ?? "ok"}`);
  return result;
}

function callRead(isolate: Isolate, kind: ReadKind, order: Order): Promise<Result<unknown>> {
  const { keys, terms, loadTime } = order;
  const [key = ""] = keys;
  const user = order.user ?? isolate.open(order.options);
  const loadOne = async (only: string, control: Load<number>) =>
    (await load(isolate, [only], control, [[only, control.previous]], terms, loadTime))[0];
  const loadMany = (missing: string[], control: BatchLoad<number>) =>
    load(isolate, missing, control, control.previous, terms, loadTime);

  if (kind === "get") return user.get(key);
  if (kind === "getMany") return user.getMany(keys);
  if (kind === "swrMany") return user.swrMany(keys, loadMany, terms);
  return user[kind](key, loadOne, terms);
}

/** This timer is set before the cache's own, so it notes what the isolate knew before the cache stopped waiting. */
function watchSoftTimeout(facts: Read) {
  const { isolate, label, hasLoader } = facts;
  const { scheduler, scenario } = isolate.world;
  const { softTimeout } = scenario.namespace;
  if (!softTimeout || !hasLoader || isolate.isFirstRelease) return undefined;
  const note = () => {
    facts.atSoftTimeout = readOf(isolate, label, hasLoader);
  };
  return scheduler.after(softTimeout, note, isolate);
}

/** Reads, and gives the value of each key that was asked for. */
export async function read(isolate: Isolate, kind: ReadKind, order: Order): Promise<(number | undefined)[]> {
  const { world } = isolate;
  const isBatch = kind.endsWith("Many");
  const keys = isBatch ? order.keys : order.keys.slice(0, 1);
  const label = `${kind}(${keys})`.replaceAll("\0", "\\0");
  const facts = readOf(isolate, label, !kind.startsWith("get"));
  world.count(kind);
  if (!isolate.hasMemory) world.count("read without a memory tier");
  if (isolate.wokenAt < facts.time) world.count("read on a frozen clock");
  world.log?.(isolate.name, `${label} ${JSON.stringify(order.terms)}`);

  const softTimer = watchSoftTimeout(facts);
  const { val, err } = await track(spanOf(isolate), label, callRead(isolate, kind, order));
  if (softTimer) softTimer.run = undefined;
  if (err) {
    checkFailure(facts, keys, err.code);
    return [];
  }
  const found = kind === "lookup" ? (val as Lookup<number>) : undefined;
  const ids = (isBatch ? val : [found ? found.value : val]) as (number | undefined)[];
  if (found?.status === "stale") world.count("stale value served");
  for (const [at, key] of keys.entries()) {
    checkAnswer(facts, key, ids[at], found?.status === "fresh" ? "fresh" : undefined);
    if (kind === "refresh") checkRefresh(facts, key, ids[at]);
  }
  return ids;
}

/** What a change is called with, which entries it names, and the call, unless it is a `set`. */
function planOf(
  { world: { random } }: Isolate,
  kind: ChangeKind,
  keys: string[],
): [subject: unknown, names: Change["names"], call?: (user: User) => Promise<Result<void>>] {
  const [first = ""] = keys;
  const select = (selector: Selector) => (user: User) =>
    kind.startsWith("expire") ? user.expire(selector) : user.invalidate(selector);
  switch (kind) {
    case "set":
      return [keys, (key) => keys.includes(key)];
    case "remove":
      return [keys, (key) => keys.includes(key), (user) => user.remove(keys)];
    case "expire":
      return [first, (key) => key === first, (user) => user.expire(first)];
    case "anyTag":
    case "expire anyTag": {
      const tags = random.some(TAGS);
      return [tags, (_, held) => tags.some((tag) => held.includes(tag)), select({ tags })];
    }
    case "allTags":
    case "expire allTags": {
      const tags = TAGS.toSpliced(random.upTo(TAGS.length - 1), 1);
      return [tags, (_, held) => tags.every((tag) => held.includes(tag)), select({ tags, match: "all" })];
    }
    case "prefix":
    case "expire prefix": {
      const prefix = first.slice(0, 1 + random.upTo(2));
      return [prefix, (key) => key.startsWith(prefix), select({ prefix })];
    }
    case "pattern":
    case "expire pattern": {
      const [pattern, test] = random.pick(PATTERNS);
      return [pattern, (key) => test.test(key), select({ pattern })];
    }
    case "clear":
      return ["", () => true, (user) => user.clear()];
  }
}

/** Changes the origin and then tells the cache. Gives whether that resolved without `err`. */
export async function change(
  isolate: Isolate,
  wanted: ChangeKind,
  { keys, terms, options }: Order,
): Promise<boolean> {
  const { world } = isolate;
  const onlyExpires = wanted.startsWith("expire");
  // The first release can expire only a key.
  const kind = onlyExpires && isolate.isFirstRelease ? "expire" : wanted;
  const [subject, names, call] = planOf(isolate, kind, keys);
  const label = `${kind}(${subject})`.replaceAll("\0", "\\0");
  const facts: Change = Object.assign(spanOf(isolate), { kind, label, onlyExpires, names, isDone: false });
  world.changes.push(facts);
  world.count(kind);
  if (
    world.values.some(
      ({ source, key, tags }) => !("kind" in source) && source.end > facts.start && names(key, tags),
    )
  ) {
    world.count("change during a load that it names");
  }

  // Every load gives a new value, so all that is left to change at the origin is whether it has the key.
  const isWrite = kind === "set" || kind === "remove";
  const written = (isWrite ? keys : []).map((key): [string, number | undefined] => {
    if (kind === "remove" && !world.isCalm && world.random.chance(0.4)) world.absent.add(key);
    else world.absent.delete(key);
    return [key, kind === "set" ? newValue(facts, key, terms).id : undefined];
  });
  world.log?.(isolate.name, kind === "set" ? `${label} ${JSON.stringify([written, terms])}` : label);

  const user = isolate.open(options);
  const { err } = await track(
    facts,
    label,
    call?.(user) ?? user.setMany(written as [string, number][], terms),
  );
  facts.isDone = !err;
  if (!err) checkWrite(facts, written);
  else if (world.isCalm)
    world.violate("a broken store is a miss", `${label} gave ${err.code} though nothing failed`);
  else world.count("change gave err");
  return !err;
}
