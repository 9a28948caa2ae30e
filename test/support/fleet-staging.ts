import type { CoordinatorOptions } from "cairn-cache/fleet";
import type { Exchange } from "../../src/fleet/history.ts";
import { MemoryHistories, TestCoordinator } from "./memory-engine.ts";
import { gate } from "./staging.ts";

/** A client of a coordinator whose exchanges can be held back, either way, or made to fail. */
export function clientOf(histories = new MemoryHistories()) {
  const holds: { request?: Promise<unknown>; reply?: Promise<unknown> }[] = [];
  const client = {
    histories,
    /** Every request so far. */
    requests: [] as Exchange[],
    isDown: false,
    isHanging: false,
    /** Picks the exchanges that are refused, which takes 50 ms. */
    refuses: (_request: Exchange): unknown => false,
    /** Holds back the request or the reply of the next exchange. */
    hold(what: "request" | "reply") {
      const held = gate();
      holds.push({ [what]: held });
      return held;
    },
    async exchange(history: string, request: Exchange) {
      client.requests.push(request);
      if (client.isDown) throw new Error("The coordinator is out of reach");
      if (client.isHanging) await gate();
      if (client.refuses(request))
        await new Promise((_, reject) => setTimeout(reject, 50, new Error("Refused")));
      const held = holds.shift();
      await held?.request;
      const reply = histories.exchange(history, request);
      await held?.reply;
      return reply;
    },
    coordinator: (options?: CoordinatorOptions) => new TestCoordinator(client.exchange, options),
  };
  return client;
}
