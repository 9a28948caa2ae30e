import { BoundedMap } from "../../contract/bounded-map.ts";
import { withTimeout } from "../../contract/timeouts.ts";
import {
  exchangeWithObject,
  type RelayCall,
  type RelayMessage,
  type Stub,
} from "../durable-object-protocol.ts";
import { isWrite, type Reply } from "../history.ts";
import { type AskRelay, relayClient } from "./client.ts";
import { HistoryCopy, type Upstream } from "./history-copy.ts";

// A relay is a Durable Object near a region's isolates that answers their reads from copies of the histories. If a
// region has several, the others ask the first, so that a history's object hears from one relay in each region.
//
// A relay stores nothing, and it says how far behind it is, as a duration. So it may restart or vanish at any time,
// and its clock need not agree with any other.

const MAX_HISTORIES = 256;
/** The relay answers after this share of its caller's timeout, so that one slow history does not fail the others. */
const SHARE_OF_TIMEOUT = 0.8;

export class Relay {
  readonly #stubOf: (objectId: string) => Stub;
  readonly #copies = new BoundedMap<string, HistoryCopy>(MAX_HISTORIES);
  #askFirstRelay: AskRelay | undefined;

  /** @param stubOf Makes a stub for another object of the class. */
  constructor(stubOf: (objectId: string) => Stub) {
    this.#stubOf = stubOf;
  }

  answer(message: RelayMessage): Promise<(Reply | null)[]> {
    return Promise.all(message.calls.map(async (call) => (await this.#answerCall(call, message)) ?? null));
  }

  #answerCall(call: RelayCall, message: RelayMessage): Promise<Reply | undefined> | undefined {
    if (isWrite(call.request)) return undefined;
    const copy = this.#copies.getOrCreate(call.objectId, () => new HistoryCopy(call.request));
    const answering = copy.answer(call.request, call.maxAge, this.#upstreamOf(call, message));
    return withTimeout(answering, SHARE_OF_TIMEOUT * message.timeout, () => undefined);
  }

  #upstreamOf({ history, objectId }: RelayCall, { timeout, firstRelayId }: RelayMessage): Upstream {
    if (firstRelayId) {
      const newStub = () => this.#stubOf(firstRelayId);
      this.#askFirstRelay ??= relayClient({ newStub, health: { failedAt: -Infinity } });
    }
    return async (request, maxAge) => {
      // A relay has no `onError`. The isolates that use the first relay themselves report its failures.
      const patience = { timeout, onFailure() {} };
      const relayed = await this.#askFirstRelay?.({ history, objectId, request, maxAge }, patience);
      if (relayed) return relayed;
      const exchanging = exchangeWithObject(() => this.#stubOf(objectId), { history, request });
      const reply = await withTimeout<Reply | undefined>(exchanging, timeout, () => undefined);
      if (!reply) throw new Error("The history's object did not answer");
      return reply;
    };
  }
}
