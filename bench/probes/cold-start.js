// Prints the nanoseconds that a new process takes to evaluate a bundle, miss and hit.
// It is plain JavaScript, because Node would still be compiling its TypeScript stripper while the clock runs.
import assert from "node:assert/strict";

const [emptyModule, bundle] = process.argv.slice(2);
// The first import sets up Node's loader, which is no library's cost.
await import(emptyModule);
let loads = 0;
const load = async () => ++loads;

const start = performance.now();
const { createCache, Namespace, MemoryStore } = await import(bundle);
const stores = [new MemoryStore({ persistentMap: new Map() })];
const { user } = createCache({
  user: new Namespace({ waitUntil() {} }, { stores, fresh: 60_000, stale: 300_000 }),
});
const results = [await user.swr("key", load), await user.swr("key", load)];
const took = performance.now() - start;

assert.deepEqual({ values: results.map(({ val }) => val), loads }, { values: [1, 1], loads: 1 });
console.log(took * 1e6);
