// All that the simulation touches of the package. A test bundles this file with a fence taken out.
export { durableObjectBackend } from "../../src/fleet/durable-object-coordinator.ts";
export { Relay } from "../../src/fleet/relay/relay.ts";
export { createCache, MemoryStore, Namespace, withDependencies } from "../../src/index.ts";
export { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
