// Runs one scenario with default stores, and prints what it saw. Run it with a small heap and --expose-gc.
import { createCache, Namespace, unwrap } from "../../../src/index.ts";

const KILOBYTE = 1000;
/** A text that shares no memory with another, and takes two bytes a character. */
const text = (bytes: number, seed: number) => Buffer.alloc(bytes, `${seed}—`, "utf16le").toString("utf16le");
const list = <T>(length: number, make: (at: number) => T) => Array.from({ length }, (_, at) => make(at));
const open = () => createCache({ n: new Namespace() }).n;

/** Writes 200 MB in 4,000 entries unless told otherwise. Each must be readable right after its write. */
async function fill(cacheAt, valueAt, count = 4000, keyAt = (at: number) => `k${at}`) {
  let readBack = 0;
  for (let at = 0; at < count; at++) {
    const [cache, key, value] = [cacheAt(at), keyAt(at), valueAt(at)];
    unwrap(await cache.set(key, value));
    if (unwrap(await cache.get(key)) === value) readBack++;
  }
  return readBack === count;
}

const page = (at: number) => text(50 * KILOBYTE, at);
const kept = [];
function spread(count: number, valueAt, ...rest) {
  kept.push(...list(count, () => open()));
  return fill((at) => kept[at % count], valueAt, ...rest);
}
const chain = (length: number) => list(length, () => 0).reduce((next) => ({ next }), {});

async function heldOf(cache, keys: string[]) {
  const found = await Promise.all(keys.map((key) => cache.get(key)));
  return found.filter(({ val }) => val !== undefined).length;
}

const scenarios = {
  "4,000 values of 50 kB": () => spread(1, page),
  "40 namespaces": () => spread(40, page),
  "4,000 namespaces": () => spread(4000, page),
  "a namespace for each write": () => fill(() => open(), page, 30_000),
  "a runtime without WeakRef": () => Reflect.deleteProperty(globalThis, "WeakRef") && spread(40, page),
  "long keys": () => spread(1, () => 1, 4000, page),
  "typed arrays": () => spread(1, () => new Float64Array(6250).fill(1)),
  "long lists of rows": () => spread(1, () => list(20_000, (id) => ({ id, tags: [id], more: {} })), 100),
  "lists of lists": () => spread(1, () => list(50, () => list(50, () => list(20, () => ({})))), 100),
  "long chains": () => spread(1, () => chain(100_000), 80),
  "values larger than the budget": () => spread(4, (at) => list(40, () => text(1000 * KILOBYTE, at)), 8),
  "cycles and getters that throw": () =>
    spread(1, (at) => {
      const value = {
        get broken() {
          throw new Error("not loaded");
        },
        page: page(at),
      };
      return Object.assign(value, { value });
    }),
  "two copies of the package": async () => {
    const { openAccount } = await import("../../../stores/memory/budget.ts?copy");
    let held = 0;
    const makeRoom = openAccount(
      () => held,
      () => (held -= 50 * KILOBYTE),
    );
    for (let at = 0; at < 4000; at++, held += 50 * KILOBYTE) makeRoom(50 * KILOBYTE);
    const alone = held;
    await spread(1, page);
    return held < alone / 2;
  },
  "a small namespace beside a flood": async () => {
    const small = open();
    let loads = 0;
    await fill((at) => {
      small.swr(`k${at % 50}`, async () => text(KILOBYTE, loads++));
      kept[0] ??= open();
      return kept[0];
    }, page);
    return loads < 100;
  },
  "an idle namespace beside a busy one": async () => {
    await spread(1, page);
    const busy = open();
    const keys = list(500, (at) => `k${at}`);
    for (let round = 0; round < 4; round++) await fill(() => busy, page, keys.length);
    return (await heldOf(busy, keys)) > 490;
  },
  "a Map that is dropped": async () => {
    await spread(1, page);
    kept.length = 0;
    await new Promise(setImmediate);
    gc();
    return process.memoryUsage().heapUsed < 25_000 * KILOBYTE;
  },
};

const isRight = await scenarios[process.argv[2]]();
await new Promise(setImmediate);
gc();
gc();
const { heapUsed, arrayBuffers } = process.memoryUsage();
console.log(JSON.stringify({ isRight, megabytes: Math.round((heapUsed + arrayBuffers) / 1e6) }));
