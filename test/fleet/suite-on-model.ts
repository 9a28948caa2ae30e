import type { CoordinatorBackend } from "../../src/fleet/history.ts";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import type { Subject } from "./suite.ts";

/** The model as a subject of the suite. It is also the smallest example of one. */
export function modelSubject(): Subject<CoordinatorBackend["exchange"]> {
  const histories = new MemoryHistories();
  let received = "";
  return {
    client: (onTrip) => async (history, request) => {
      onTrip();
      received += history + JSON.stringify(request);
      return histories.exchange(history, request);
    },
    backend: (exchange) => ({ name: "test", identity: exchange, exchange }),
    coordinator: (exchange, options) => new TestCoordinator(exchange, options),
    flush() {
      histories.flush();
      received = "";
    },
    dump: () => received,
  };
}
