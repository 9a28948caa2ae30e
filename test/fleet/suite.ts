import { describe } from "vitest";
import type { Coordinator, CoordinatorOptions } from "../../src/fleet/coordinator.ts";
import type { CoordinatorBackend } from "../../src/fleet/history.ts";
import { describeExchange } from "./suite-exchange.ts";
import { describeInvalidation } from "./suite-invalidation.ts";
import { describeLeases } from "./suite-leases.ts";
import { describeModel } from "./suite-model.ts";
import { describeOperation } from "./suite-operation.ts";
import { describeWaits } from "./suite-waits.ts";

/** One kind of coordinator on a running backend. The members are called inside tests only. */
export interface Subject<TClient = unknown> {
  /**
   * A client or binding with an identity of its own, as another isolate would have; a `Proxy` over a
   * shared one will do. It calls `onTrip` before each round trip. If that throws, the trip must fail
   * without reaching the backend.
   */
  client(onTrip: () => void): TClient;
  /** The backend that the coordinator would make of this client. */
  backend(client: TClient): CoordinatorBackend;
  coordinator(client: TClient, options: CoordinatorOptions): Coordinator;
  /** Makes the backend lose every history. */
  flush(): unknown;
  /** All that the backend holds, names of keys, rows and objects too, as one text. */
  dump(): string | Promise<string>;
}

/**
 * What every coordinator must do: the contract of its backend, and the behaviour of caches that use it.
 * It runs in Node and in workerd. The behaviour tests set `Date` by hand; timers stay real.
 */
export function describeCoordinator<TClient>(name: string, subject: Subject<TClient>): void {
  describe(name, () => {
    describeExchange(subject);
    describeLeases(subject);
    describeModel(subject);
    describeInvalidation(subject);
    describeOperation(subject);
    describeWaits(subject);
  });
}
