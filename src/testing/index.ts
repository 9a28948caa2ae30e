export type { StoreConformanceOptions } from "./options.ts";
export {
  type StoreCheck,
  type StoreConformance,
  storeConformance,
} from "./store-conformance.ts";
export { TestContext } from "./test-context.ts";
