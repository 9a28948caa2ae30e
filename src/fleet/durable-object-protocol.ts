import { failure } from "../contract/error.ts";
import type { Exchange, Reply } from "./history.ts";

// What is posted to a `CacheCoordinator`, and what it answers, both as JSON. It goes by `fetch` and not by RPC, for
// which the class would have to import a module that only workerd has.

// These are never resolved, since a stub delivers to its object. They name a version because two releases meet during
// a deployment. An object answers 404 to a URL that it does not know.
export const EXCHANGE_URL = "https://coordinator.invalid/v1";
export const RELAY_URL = "https://coordinator.invalid/v1/relay";

/** The status from an object that was created on the key-value backend. */
export const NEEDS_SQLITE = 507;
/** The status from a relay that has no binding to the other objects of its class. */
export const NEEDS_BINDING = 501;

/** What is used of a `DurableObjectStub`. */
export interface Stub {
  fetch(
    url: string,
    init: { method: string; body: string },
  ): Promise<{ status: number; json(): Promise<unknown> }>;
}

/** Goes to the object that keeps a history, which answers with a `Reply`. */
export interface ExchangeMessage {
  history: string;
  request: Exchange;
}

/** One read that a relay is asked to answer. */
export interface RelayCall extends ExchangeMessage {
  /** The id of the history's own object. It is sent because only the caller knows of a jurisdiction. */
  objectId: string;
  /** How far behind the relay may be, in milliseconds. */
  maxAge: number;
}

/** Goes to a relay, which answers with a list that has a `Reply` for each call, or `null` where it cannot answer. */
export interface RelayMessage {
  calls: RelayCall[];
  /** How long the caller will wait. */
  timeout: number;
  /** The id of the region's first relay, if this is another. It is asked in place of the histories' objects. */
  firstRelayId?: string | undefined;
}

const ADVICE: Record<number, string> = {
  [NEEDS_SQLITE]:
    'CacheCoordinator has no SQL storage: give it storage "sqlite" in the Worker\'s exports, ' +
    "or list it under new_sqlite_classes in its migrations",
  [NEEDS_BINDING]:
    "A relay cannot reach the other objects: bind CacheCoordinator in the Worker that exports it",
};

/** Posts a message, and gives the answer if `isAnswer` accepts it. */
export async function post<TAnswer>(
  stub: Stub,
  url: string,
  message: ExchangeMessage | RelayMessage,
  isAnswer: (answer: Partial<TAnswer> | undefined) => unknown,
): Promise<TAnswer> {
  const response = await stub.fetch(url, { method: "POST", body: JSON.stringify(message) });
  const answer = await response.json().catch((thrown) => {
    if (!(thrown instanceof SyntaxError)) throw thrown;
  });
  if (isAnswer(answer as TAnswer | undefined)) return answer as TAnswer;
  const { status } = response;
  throw failure(
    "coordinator_failed",
    ADVICE[status] ??
      `The Durable Object gave no reply (status ${status}): binding must name the class CacheCoordinator`,
  );
}

/**
 * One exchange with a history's own object.
 *
 * @param newStub A stub belongs to the request that made it, and may stay broken after an exception.
 */
export function exchangeWithObject(newStub: () => Stub, message: ExchangeMessage): Promise<Reply> {
  const send = async () =>
    post<Reply>(newStub(), EXCHANGE_URL, message, (reply) => reply?.epoch && reply.found);
  return send().catch((thrown) => {
    // A deployment restarts every object. One that is overloaded is not helped by a second try.
    if (!thrown?.retryable || thrown.overloaded) throw thrown;
    return send();
  });
}
