import { failure } from "../../contract/error.ts";
import { mergePerTick } from "../../contract/per-tick.ts";
import { withTimeout } from "../../contract/timeouts.ts";
import { post, RELAY_URL, type RelayCall, type Stub } from "../durable-object-protocol.ts";
import type { CopyAllowance, Reply } from "../history.ts";

/** How long a relay is left alone after it has failed. Otherwise every sync would wait for one that hangs. */
const REST_AFTER_FAILURE = 10_000;
/** No relay is waited for longer than this, even with a `storeTimeout` of `Infinity`, which JSON cannot carry. */
const LONGEST_WAIT = 30_000;

/** The way to one relay. */
export interface RelayRoute {
  newStub(): Stub;
  /** See `RelayMessage`. */
  firstRelayId?: string | undefined;
  /** It must outlive the request. */
  health: { failedAt: number };
}

type Patience = Pick<CopyAllowance, "timeout" | "onFailure">;

/** Asks a relay. It gives `undefined` if the relay cannot answer, and the caller then asks the history's object. */
export type AskRelay = (call: RelayCall, patience: Patience) => Promise<Reply | undefined>;

/** The calls of one tick share one request, whichever histories they are for. */
export function relayClient({ newStub, firstRelayId, health }: RelayRoute): AskRelay {
  const askTogether = mergePerTick(async (asked: { call: RelayCall; patience: Patience }[]) => {
    const timeout = Math.min(LONGEST_WAIT, ...asked.map(({ patience }) => patience.timeout));
    const message = { calls: asked.map(({ call }) => call), timeout, firstRelayId };
    try {
      const asking = post<(Reply | null)[]>(newStub(), RELAY_URL, message, Array.isArray);
      const replies = await withTimeout<(Reply | null)[] | undefined>(asking, timeout, () => undefined);
      if (!replies) throw failure("coordinator_failed", `A relay took over ${timeout} ms`);
      return replies.map((reply) => reply ?? undefined);
    } catch (thrown) {
      health.failedAt = Date.now();
      asked[0]?.patience.onFailure(thrown);
      return [];
    }
  });
  return async (call, patience) =>
    Math.abs(Date.now() - health.failedAt) < REST_AFTER_FAILURE ? undefined : askTogether({ call, patience });
}
