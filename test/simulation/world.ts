import { AsyncLocalStorage } from "node:async_hooks";
import type { Counter, Counts } from "./counters.ts";
import type { Change, Load, Page, Value } from "./facts.ts";
import type { Isolate } from "./isolate.ts";
import type * as product from "./product.ts";
import { Random } from "./random.ts";
import type { RelayHost } from "./relays.ts";
import { type Scenario, scenarioOf } from "./scenario.ts";
import { Scheduler } from "./scheduler.ts";
import { Tier } from "./tier.ts";

export type Product = typeof product;

/** What can be broken. The first four are the package's guarantees, by their names. */
export type Guarantee =
  "windows" | "one load" | "gone stays gone" | "a broken store is a miss" | "every call settles";

export interface Violation {
  guarantee: Guarantee;
  message: string;
}

/** Everything in one history: the fleet, its backends, and the record of what happened. */
export class World {
  readonly product: Product;
  readonly random: Random;
  readonly scenario: Scenario;
  readonly scheduler = new Scheduler();
  /** For `withDependencies`. One serves all isolates, since no promise passes from one to another. */
  readonly storage = new AsyncLocalStorage();
  readonly histories: InstanceType<Product["MemoryHistories"]>;
  readonly fleetTier: Tier;
  readonly regionTiers: Tier[];
  /** Those that are alive. */
  readonly isolates: Isolate[] = [];
  isolatesEver = 0;
  readonly relays = new Map<string, RelayHost>();
  /** Until then the coordinator refuses every write, and still answers reads. */
  fullUntil = 0;
  /** The epoch of the coordinator's history, if it has one. */
  epoch: string | undefined;
  /** From now on nothing fails and no tier lags. */
  isCalm = false;

  /** The keys that the origin does not have. */
  readonly absent = new Set<string>();
  readonly values: Value[] = [];
  readonly loads: Load[] = [];
  readonly pages: Page[] = [];
  readonly changes: Change[] = [];
  /** Each refusal of a lease. */
  readonly refusals: { holder: string; blocker: string; keys: number }[] = [];
  readonly violations: Violation[] = [];
  /** Set in a replay. Written as `log?.(…)`, so that other runs do not even build the text. */
  readonly log: ((who: string, what: string) => void) | undefined;
  readonly #counts: Counts;
  #ticks = 0;

  constructor(product: Product, seed: number, counts: Counts, trace?: string[]) {
    this.product = product;
    this.random = new Random(seed);
    this.scenario = scenarioOf(this.random);
    this.histories = new product.MemoryHistories();
    this.fleetTier = new Tier(this, "kv", this.scenario.tierLag);
    this.regionTiers = [new Tier(this, "east", 0), new Tier(this, "west", 0)];
    this.#counts = counts;
    this.log =
      trace &&
      ((who, what) => trace.push(`${`${this.scheduler.now}`.padStart(7)}  ${who.padEnd(11)} ${what}`));
  }

  /** Orders what happens within one millisecond too. */
  tick(): number {
    return ++this.#ticks;
  }

  count(counter: Counter): void {
    this.#counts.set(counter, (this.#counts.get(counter) ?? 0) + 1);
  }

  violate(guarantee: Guarantee, message: string): void {
    this.log?.("VIOLATION", `${guarantee}: ${message}`);
    this.violations.push({ guarantee, message });
  }
}
