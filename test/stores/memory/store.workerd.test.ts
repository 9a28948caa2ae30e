import { MemoryStore } from "cairn-cache/stores";
import { expect, it } from "vitest";
import { describeStore } from "../../support/conformance.ts";
import { entry, open } from "./support.ts";

// With `clone`, because workerd refuses a `structuredClone` that is called as a method.
describeStore("MemoryStore in workerd", {
  create: () => new MemoryStore({ clone: true }),
  capabilities: ["identity", "immediate", "clear", "list", "prune"],
});

it("MemoryStore without caps keeps to a fifth of a Worker's memory", async () => {
  const { map, store } = open();
  // Each counts for a little over 100 kB, and a fifth of 128 MiB is 26.8 MB.
  const page = entry("x".repeat(50_000), 600_000);
  for (let at = 0; at < 1000; at++) expect(await store.set("n", `k${at}`, page)).not.toHaveProperty("err");
  expect(map.size).toBeGreaterThan(250);
  expect(map.size).toBeLessThan(270);
});
