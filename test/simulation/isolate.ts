import type { Store } from "../../src/contract/store.ts";
import type { Exchange, Reply } from "../../src/fleet/history.ts";
import type { CacheEvent, CacheNamespace, NamespaceOptions } from "../../src/index.ts";
import { finish, type Span } from "./facts.ts";
import { type Cut, carry, type Route } from "./network.ts";
import { Host } from "./scheduler.ts";
import type { Tier } from "./tier.ts";
import type { World } from "./world.ts";

type Sending = { sent: number; clock: number; setBack: number };

const ignore = () => {};
const ctx = { waitUntil: ignore };

function describe({ epoch, since, record, lookup, lease }: Exchange, reply: Reply): string {
  const asked = { record: record.length ? record : undefined, lookup: lookup.length ? lookup : undefined };
  return `at ${epoch || "none"}@${since} ${JSON.stringify({ ...asked, lease })} -> ${JSON.stringify(reply)}`;
}

/** One isolate: what outlives its requests, and what an observer knows of its dealings with the backends. */
export class Isolate extends Host {
  readonly world: World;
  readonly name: string;
  readonly tiers: Tier[];
  readonly hasMemory: boolean;
  /** Which of the two objects that the package can hang state on outlive a request. */
  readonly keeps: "store" | "client" | "both";
  readonly cuts: Partial<Record<Route, Cut>> = {};
  /** Its calls that have not settled. */
  readonly calls = new Map<Span, string>();
  /** The writes that a shared tier has confirmed to it. */
  readonly acknowledged: [tick: number, tier: string, key: string, id: unknown][] = [];
  /** The leases that it believes it holds. */
  readonly leases = new Set<string>();

  /** How far its clock has been set back in all, and how far when it sent its last answered exchange. */
  setBack = 0;
  setBackAtSync = 0;
  /** How many of its exchanges have failed. */
  failures = 0;
  /** By its own clock, the pause after its last exchange, if that failed. */
  outage: { from: number; until: number } | undefined;
  /** The ticks of its first reply, and of the sending of its latest exchange that was answered. */
  heardFrom = Infinity;
  heardUpTo = 0;
  /** By its own clock, when each exchange that raised `heardUpTo` was sent. */
  readonly syncs: number[] = [];

  readonly #map = new Map();
  readonly #client = (history: string, request: Exchange) => this.#exchange(history, request);
  readonly #onEvent: ((event: CacheEvent) => void) | undefined;

  constructor(world: World) {
    super();
    const { random, scenario } = world;
    this.world = world;
    this.name = `isolate ${++world.isolatesEver}`;
    this.skew = Math.round(random.pick([-1, 0, 1, random.next()]) * scenario.skew);
    this.isFrozen = random.chance(0.5);
    this.tiers = [random.pick(world.regionTiers), world.fleetTier].slice(2 - scenario.sharedTiers);
    this.hasMemory = !this.tiers.length || random.chance(0.75);
    this.keeps = random.pick(this.hasMemory ? ["store", "both"] : ["store", "client", "both"]);
    if (random.chance(0.5)) this.#onEvent = ({ type }) => type === "join" && world.count("load joined");
    world.isolates.push(this);
    world.log?.(
      this.name,
      `starts: clock ${this.skew} ms ahead${this.isFrozen ? " and frozen between I/O" : ""}, ` +
        `${this.hasMemory ? "with" : "no"} memory tier, keeps ${this.keeps}`,
    );
  }

  /** The namespace of one call. Stores, coordinator and cache are all new. */
  open(overrides?: NamespaceOptions<number>): CacheNamespace<number> {
    const { scenario, product } = this.world;
    const identity = this.keeps === "client" ? undefined : this;
    const stores = this.tiers.map((tier) => tier.storeFor(this, identity)) as Store<string, number>[];
    if (this.hasMemory) stores.unshift(new product.MemoryStore({ persistentMap: this.#map }));
    const client = this.keeps === "store" ? this.#client.bind(undefined) : this.#client;
    const options = {
      stores,
      coordinator: new product.TestCoordinator(client, scenario.coordinator),
      onError: ignore,
      onEvent: this.#onEvent,
      ...scenario.namespace,
      ...overrides,
    };
    return product.createCache({ user: new product.Namespace<number>(ctx, options) }).user;
  }

  /** Ends its requests where they stand, as Workers may: no timer of theirs fires and no reply comes. */
  cancelRequests(): void {
    if (this.leases.size) this.world.count("lease holder killed");
    this.life++;
    this.leases.clear();
    for (const call of this.calls.keys()) finish(call);
    this.calls.clear();
  }

  crash(): void {
    this.cancelRequests();
    this.world.isolates.splice(this.world.isolates.indexOf(this), 1);
  }

  #exchange(history: string, request: Exchange): Promise<Reply> {
    const { world, clock, setBack } = this;
    const { scheduler, scenario } = world;
    const sent = world.tick();
    let isOver = false;
    const fail = () => {
      isOver = true;
      const pause = Math.min(4 * (this.clock - clock), Math.max(scenario.coordinator.maxLag, 1000));
      this.failures++;
      this.outage = { from: this.clock, until: this.clock + pause };
      world.log?.(this.name, `exchange ${sent} failed`);
    };
    const timeout = scheduler.after(scenario.namespace.storeTimeout, fail, this);

    return new Promise((resolve, reject) => {
      const answer = (reply: Reply | undefined) => {
        timeout.run = undefined;
        if (!reply) {
          if (!isOver) fail();
          return reject(new Error("The coordinator is out of reach"));
        }
        world.log?.(this.name, `exchange ${sent} answered${isOver ? " too late" : ""}`);
        if (!isOver) this.#hear(request, reply, { sent, clock, setBack });
        resolve(reply);
      };
      carry(this, "coordinator", () => this.#serve(history, request, sent), answer);
    });
  }

  #serve(history: string, request: Exchange, sent: number): Reply {
    const { world } = this;
    const reply = world.histories.exchange(history, request, world.scheduler.now);
    if ((reply.delta?.length ?? 0) > world.scenario.maxDelta) reply.delta = undefined;
    world.epoch = reply.epoch;
    world.log?.("coordinator", `exchange ${sent} of ${this.name} ${describe(request, reply)}`);
    return reply;
  }

  #hear({ epoch, since, lookup, lease }: Exchange, reply: Reply, { sent, clock, setBack }: Sending): void {
    const { world } = this;
    this.outage = undefined;
    this.heardFrom = Math.min(this.heardFrom, world.tick());
    if (sent < this.heardUpTo) world.count("reply overtaken");
    else {
      this.heardUpTo = sent;
      this.setBackAtSync = setBack;
      this.syncs.push(clock);
    }

    if (reply.epoch !== world.epoch) world.count("reply from a flushed history");
    if (epoch === reply.epoch && since < reply.floor) world.count("history trimmed past a mirror");
    if (lookup.length) world.count("entry looked up");
    if (!lease) return;
    if (reply.blocker) {
      world.count("lease refused");
      world.refusals.push({ holder: lease.holder, blocker: reply.blocker.holder, keys: lease.keys.length });
    } else if (!lease.ms) this.leases.delete(lease.holder);
    else if (lease.renew) world.count("lease renewed");
    else {
      this.leases.add(lease.holder);
      if (lease.over) world.count("lease taken over");
    }
  }
}
