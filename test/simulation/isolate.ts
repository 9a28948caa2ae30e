import type { Store } from "../../src/contract/store.ts";
import type { CoordinatorBackend } from "../../src/fleet/history.ts";
import type { CacheEvent, CacheNamespace, NamespaceOptions } from "../../src/index.ts";
import { finish, type Span } from "./facts.ts";
import { firstRelease } from "./first-release.ts";
import { exchangeWithCoordinator, Sender } from "./network.ts";
import { Observer } from "./observer.ts";
import { stubOf } from "./relays.ts";
import type { Tier } from "./tier.ts";
import type { World } from "./world.ts";

const ignore = () => {};
const ctx = { waitUntil: ignore };

export type View = Record<"user" | "page", CacheNamespace<number>>;

/** One isolate: what outlives its requests, and what an observer knows of its dealings with the backends. */
export class Isolate extends Sender {
  readonly region: Tier;
  readonly tiers: Tier[];
  readonly hasMemory: boolean;
  readonly isFirstRelease: boolean;
  /** Which of the two objects that the package can hang state on outlive a request. */
  readonly keeps: "store" | "client" | "both";
  /** Its calls that have not settled. */
  readonly calls = new Map<Span, string>();
  /** The writes that a shared tier has confirmed to it. */
  readonly acknowledged: [tick: number, tier: string, key: string, id: unknown][] = [];
  readonly observer = new Observer(this);
  /** How far its clock has been set back in all. */
  setBack = 0;

  readonly #map = new Map();
  readonly #client: CoordinatorBackend["exchange"];
  readonly #onEvent: ((event: CacheEvent) => void) | undefined;

  constructor(world: World, region = world.random.pick(world.regionTiers)) {
    super(world, `isolate ${++world.isolatesEver}`);
    const { random, scenario } = world;
    this.skew = Math.round(random.pick([-1, 0, 1, random.next()]) * scenario.skew);
    this.isFrozen = random.chance(0.5);
    this.isFirstRelease = random.chance(scenario.firstReleaseShare);
    this.region = region;
    this.tiers = [region, world.fleetTier].slice(2 - scenario.sharedTiers);
    this.hasMemory = !this.tiers.length || random.chance(0.75);
    this.keeps = random.pick(this.hasMemory ? ["store", "both"] : ["store", "client", "both"]);
    this.#client = this.#clientIn(region.name);
    if (random.chance(0.5)) this.#onEvent = ({ type }) => type === "join" && world.count("load joined");
    if (this.isFirstRelease) world.count("isolate of the first release");
    world.isolates.push(this);
    world.log?.(
      this.name,
      `starts${this.isFirstRelease ? " as the first release" : ""}: ` +
        `clock ${this.skew} ms ahead${this.isFrozen ? " and frozen between I/O" : ""}, ` +
        `${this.hasMemory ? "with" : "no"} memory tier, keeps ${this.keeps}`,
    );
  }

  /** The namespace of one call. Stores, coordinator and cache are all new. `other` is not held to the guarantees. */
  open(overrides?: NamespaceOptions<number>, name: "user" | "other" = "user"): CacheNamespace<number> {
    const namespace = this.#namespace(name === "user" ? this.tiers : [], overrides);
    return this.#product.createCache({ [name]: namespace })[name] as CacheNamespace<number>;
  }

  /** The cache of one call that reads a page. In the first release it is a plain cache. */
  openView(): View {
    const { product, storage } = this.world;
    const cache = this.#product.createCache({
      user: this.#namespace(this.tiers),
      page: this.#namespace(this.tiers),
    });
    return this.isFirstRelease ? cache : product.withDependencies(cache, storage);
  }

  /** Ends its requests where they stand, as Workers may: no timer of theirs fires and no reply comes. */
  cancelRequests(): void {
    if (this.observer.leases.size) this.world.count("lease holder killed");
    this.life++;
    this.observer.leases.clear();
    for (const call of this.calls.keys()) finish(call);
    this.calls.clear();
  }

  crash(): void {
    this.cancelRequests();
    this.world.isolates.splice(this.world.isolates.indexOf(this), 1);
  }

  get #product() {
    return this.isFirstRelease ? firstRelease : this.world.product;
  }

  #namespace(tiers: Tier[], overrides?: NamespaceOptions<number>) {
    const { scenario } = this.world;
    const product = this.#product;
    const identity = this.keeps === "client" ? undefined : this;
    const stores = tiers.map((tier) => tier.storeFor(this, identity)) as Store<string, number>[];
    if (this.hasMemory) stores.unshift(new product.MemoryStore({ persistentMap: this.#map }));
    const client = this.keeps === "store" ? this.#client.bind(undefined) : this.#client;
    return new product.Namespace<number>(ctx, {
      stores,
      coordinator: new product.TestCoordinator(client, scenario.coordinator),
      onError: ignore,
      onEvent: this.#onEvent,
      ...scenario.namespace,
      ...overrides,
    });
  }

  #clientIn(region: string): CoordinatorBackend["exchange"] {
    const { product, scenario } = this.world;
    const binding = { idFromName: (name: string) => name, get: (name: string) => stubOf(this, name) };
    const exchange: CoordinatorBackend["exchange"] = scenario.relays
      ? product.durableObjectBackend(binding, region, scenario.relays).exchange
      : (history, request) => exchangeWithCoordinator(this, history, request);
    return (history, request, allowance) => {
      const send = () => exchange(history, request, allowance);
      return history === ".user" ? this.observer.watch(request, send) : send();
    };
  }
}
