import { RELAY_URL, type RelayMessage, type Stub } from "../../src/fleet/durable-object-protocol.ts";
import { carry, exchangeWithCoordinator, Sender } from "./network.ts";
import type { Product, World } from "./world.ts";

/** A Durable Object that runs the real relay, by a clock of its own. */
export class RelayHost extends Sender {
  #relay: InstanceType<Product["Relay"]> | undefined;

  constructor(world: World, name: string) {
    super(world, name);
    this.skew = Math.round(world.random.pick([-1, 0, 1]) * world.scenario.skew);
  }

  /** It forgets everything, and the requests that it was working on get no reply. */
  restart(): void {
    this.life++;
    this.#relay = undefined;
  }

  async answer(message: RelayMessage): Promise<unknown> {
    const { world } = this;
    this.#relay ??= new world.product.Relay((name) => stubOf(this, name));
    const replies = await this.#relay.answer(message);
    for (const reply of replies) world.count(reply ? "relay answered" : "relay could not answer");
    if (message.firstRelayId) world.count("read through a second relay");
    world.log?.(this.name, `answers ${JSON.stringify(message.calls)} with ${JSON.stringify(replies)}`);
    return replies;
  }
}

function askRelay(sender: Sender, name: string, message: RelayMessage): Promise<unknown> {
  const { world } = sender;
  const host = world.relays.get(name) ?? new RelayHost(world, name);
  world.relays.set(name, host);
  return carry(sender, "relays", (respond) =>
    world.scheduler.after(0, () => host.answer(message).then(respond), host),
  );
}

/** A stand-in for a Durable Object's stub. An object's id is its name. */
export const stubOf = (sender: Sender, name: string): Stub => ({
  async fetch(url, { body }) {
    const message = JSON.parse(body);
    const answer = await (url === RELAY_URL
      ? askRelay(sender, name, message)
      : exchangeWithCoordinator(sender, message.history, message.request));
    return { status: 200, json: async () => JSON.parse(JSON.stringify(answer)) };
  },
});
