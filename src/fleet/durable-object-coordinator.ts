import { assertOption, failure } from "../contract/error.ts";
import { Coordinator, type CoordinatorOptions } from "./coordinator.ts";
import { EXCHANGE_URL, type Message, NEEDS_SQLITE } from "./durable-object-protocol.ts";
import type { Engine, Reply } from "./history.ts";

/** What the coordinator uses of a `DurableObjectNamespace`. */
interface Binding {
  idFromName(name: string): unknown;
  get(id: never): {
    fetch(
      url: string,
      init: { method: string; body: string },
    ): Promise<{ status: number; json(): Promise<unknown> }>;
  };
}

/** The options of `DurableObjectCoordinator`. */
export interface DurableObjectCoordinatorConfig extends CoordinatorOptions {
  /** The Worker's binding to `CacheCoordinator` of `cairn-cache/fleet/durable-object`. */
  binding: Binding;
}

async function send(binding: Binding, message: Message): Promise<Reply> {
  // A stub belongs to the request that made it, and may stay broken after an exception.
  const stub = binding.get(binding.idFromName(message.history) as never);
  const response = await stub.fetch(EXCHANGE_URL, { method: "POST", body: JSON.stringify(message) });
  const reply = (await response.json().catch((thrown) => {
    if (!(thrown instanceof SyntaxError)) throw thrown;
  })) as Reply | undefined;
  if (reply?.epoch && reply.found) return reply;
  throw failure(
    "coordinator_failed",
    response.status === NEEDS_SQLITE
      ? "CacheCoordinator has no SQL storage: list it under new_sqlite_classes in the Worker's migrations"
      : `The Durable Object gave no reply (status ${response.status}): binding must name the class CacheCoordinator`,
  );
}

/** The histories behind a binding, each in an object of its own. */
export const durableObjectEngine = (binding: Binding): Engine => ({
  name: "durable-object",
  identity: binding,
  exchange: (history, request) =>
    send(binding, { history, request }).catch((thrown) => {
      // A deployment restarts every object. One that is overloaded is not helped by a second try.
      if (!thrown?.retryable || thrown.overloaded) throw thrown;
      return send(binding, { history, request });
    }),
});

/**
 * Coordinates the isolates of Cloudflare Workers through one Durable Object for each namespace. The Worker
 * has to export `CacheCoordinator` from `cairn-cache/fleet/durable-object`.
 *
 * @example
 * new Namespace<User>(ctx, { stores, coordinator: new DurableObjectCoordinator({ binding: env.COORDINATOR }) });
 */
export class DurableObjectCoordinator extends Coordinator {
  constructor(config: DurableObjectCoordinatorConfig) {
    const binding = config?.binding;
    assertOption(
      typeof binding?.idFromName === "function",
      "binding",
      "a Durable Object binding, such as env.COORDINATOR",
    );
    super(durableObjectEngine(binding), config);
  }
}
