import { MemoryStore } from "cairn-cache/stores";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { StagedStore } from "../support/staging.ts";

/** A shared store and a coordinator in memory. Each call of `options` gives those of one more server. */
export function stageFleet(coordinatorOptions = {}, shared = new StagedStore()) {
  const histories = new MemoryHistories();
  const exchanges = [];
  const errors = [];
  const outage = { isOn: false };
  const options = () => ({
    stores: [new MemoryStore(), shared],
    coordinator: new TestCoordinator(
      async (name, request) => {
        exchanges.push(request);
        if (outage.isOn) throw new Error("The coordinator is down");
        return histories.exchange(name, request);
      },
      { maxLag: 0, ...coordinatorOptions },
    ),
    onError: (err) => errors.push(err),
  });
  return { histories, exchanges, errors, outage, shared, options };
}
