import { recognizeCopies } from "../contract/copies.ts";
import { assertOption } from "../contract/error.ts";
import { Coordinator, type CoordinatorOptions } from "./coordinator.ts";
import { exchangeWithObject, type Stub } from "./durable-object-protocol.ts";
import type { CoordinatorBackend } from "./history.ts";
import { type AskRelay, relayClient } from "./relay/client.ts";
import { storedPart } from "./stored-names.ts";

/** What the coordinator uses of a `DurableObjectNamespace`. */
interface Binding {
  idFromName(name: string): unknown;
  get(id: never): Stub;
}

/**
 * The options of `DurableObjectCoordinator`.
 *
 * @example
 * const config: DurableObjectCoordinatorConfig = { binding: env.COORDINATOR, region: request.cf.colo };
 */
export interface DurableObjectCoordinatorConfig extends CoordinatorOptions {
  /** The Worker's binding to `CacheCoordinator` of `cairn-cache/fleet/durable-object`. */
  binding: Binding;
  /** How many relays share the isolates of a `region`. Allow one for each 250 busy isolates there. Default: 1. */
  relays?: number | undefined;
}

const MOST_RELAYS = 1000;

/** What an isolate remembers of the relays behind one binding. */
interface RelayChoice {
  /** From 0 to below 1. It picks the same relay in every request, so that the isolate never meets an older one. */
  share: number;
  failedAt: number;
}

const relayChoices = new WeakMap<Binding, RelayChoice>();

function clientOfOwnRelay(binding: Binding, region: string, relays: number): AskRelay {
  const choice = relayChoices.get(binding) ?? { share: Math.random(), failedAt: -Infinity };
  relayChoices.set(binding, choice);
  const number = Math.floor(choice.share * relays);
  // No history has a space in its name. Cloudflare creates an object near its first caller, which is in the region.
  const idOf = (relay: number) => binding.idFromName(`relay ${storedPart(region)} ${relay}`);
  return relayClient({
    newStub: () => binding.get(idOf(number) as never),
    firstRelayId: number > 0 ? `${idOf(0)}` : undefined,
    health: choice,
  });
}

/** The histories behind a binding, each in an object of its own. With a region, reads go through a relay. */
export function durableObjectBackend(binding: Binding, region?: string, relays = 1): CoordinatorBackend {
  let askRelay: AskRelay | undefined;
  return {
    name: "durable-object",
    identity: binding,
    async exchange(history, request, allowance) {
      const id = binding.idFromName(history);
      if (region && allowance) {
        askRelay ??= clientOfOwnRelay(binding, region, relays);
        const reply = await askRelay(
          { history, request, objectId: `${id}`, maxAge: allowance.maxAge },
          allowance,
        );
        if (reply) return reply;
      }
      return exchangeWithObject(() => binding.get(id as never), { history, request });
    },
  };
}

/**
 * Coordinates the isolates of Cloudflare Workers through one Durable Object for each namespace. The Worker
 * has to export `CacheCoordinator` from `cairn-cache/fleet/durable-object`.
 *
 * @example
 * new Namespace<User>(ctx, { stores, coordinator: new DurableObjectCoordinator({ binding: env.COORDINATOR }) });
 */
export class DurableObjectCoordinator extends Coordinator {
  constructor(config: DurableObjectCoordinatorConfig) {
    assertOption(
      typeof config?.binding?.idFromName === "function",
      "binding",
      "a Durable Object binding, such as env.COORDINATOR",
    );
    const { binding, region, relays = 1 } = config;
    const isCount = Number.isInteger(relays) && relays > 0 && relays <= MOST_RELAYS;
    assertOption(isCount, "relays", "a whole number from 1 to 1,000");
    super(durableObjectBackend(binding, region, relays), config);
  }
}

recognizeCopies(DurableObjectCoordinator, "DurableObjectCoordinator");
