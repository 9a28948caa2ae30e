import { loadFirstRelease } from "../support/first-release.ts";
import type * as product from "./product.ts";

/** What an isolate runs, as the first release had it. */
export const firstRelease = await loadFirstRelease<
  Pick<typeof product, "createCache" | "MemoryStore" | "Namespace" | "TestCoordinator">
>(`
  export { createCache, MemoryStore, Namespace } from "./src/index.ts";
  export { TestCoordinator } from "./test/support/memory-engine.ts";
`);
