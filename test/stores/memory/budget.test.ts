import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { unwrap } from "cairn-cache";
import { describe, expect, it, vi } from "vitest";
import { entry, open } from "./support.ts";

const script = fileURLToPath(new URL("small-heap.ts", import.meta.url));

async function inHeapOf(megabytes: number, scenario: string) {
  // A compiler job in the background would hold on to the objects that it has seen.
  const flags = [`--max-old-space-size=${megabytes}`, "--expose-gc", "--no-concurrent-recompilation"];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, script, scenario]);
  return JSON.parse(stdout);
}

describe("stores without caps, in a heap of 128 MB", { timeout: 120_000 }, () => {
  it.each([
    "4,000 values of 50 kB",
    "40 namespaces",
    "4,000 namespaces",
    "a namespace for each write",
    "a runtime without WeakRef",
    "long keys",
    "typed arrays",
    "long lists of rows",
    "lists of lists",
    "long chains",
    "values larger than the budget",
    "cycles and getters that throw",
  ])("take every write and leave room for the application: %s", async (scenario) => {
    const { isRight, megabytes } = await inHeapOf(128, scenario);
    expect(isRight).toBe(true);
    expect(megabytes).toBeLessThan(100);
  });

  it.each([
    ["share the budget with another copy of the package", "two copies of the package"],
    ["keep a small namespace that is in use while another is flooded", "a small namespace beside a flood"],
    ["hand the room of an idle namespace to a busy one", "an idle namespace beside a busy one"],
    ["let a Map be collected when the user drops it", "a Map that is dropped"],
  ])("%s", async (_, scenario) => {
    expect((await inHeapOf(128, scenario)).isRight).toBe(true);
  });
});

describe("the budget", { timeout: 120_000 }, () => {
  it("grows with the heap", async () => {
    expect((await inHeapOf(2048, "4,000 values of 50 kB")).megabytes).toBeGreaterThan(200);
  });

  // One text stands for all the values, so that they count for 40 GB and take 20 MB.
  const huge = "x".repeat(20_000_000);
  async function flood(config) {
    const { map, store } = open(config);
    for (let at = 0; at < 1000; at++) unwrap(await store.set("n", `k${at}`, entry(huge, 600_000)));
    return map.size;
  }

  it.each([{ maxItems: 5000 }, { maxBytes: Infinity }, { unstableEvictOnSet: { maxItems: 5000 } }])(
    "does not apply to a store with %o",
    async (config) => expect(await flood(config)).toBe(1000),
  );

  it("reports what it evicts, and does not ask sizeOf", async () => {
    const [onEvict, sizeOf] = [vi.fn(), vi.fn()];
    const held = await flood({ onEvict, sizeOf });
    expect(held).toBeLessThan(1000);
    expect(onEvict.mock.calls.map(([{ reason }]) => reason)).toEqual(Array(1000 - held).fill("capacity"));
    expect(sizeOf).not.toHaveBeenCalled();
  });
});
