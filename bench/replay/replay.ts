// Plays traffic to a fleet of one library's caches, on a virtual clock. Computing takes no time on that clock.
import assert from "node:assert/strict";
import type { Redis } from "ioredis";
import type { CoordinatorBackend } from "../../src/fleet/history.ts";
import { Random } from "../../test/simulation/random.ts";
import { Host, Scheduler } from "../../test/simulation/scheduler.ts";
import { MemoryHistories } from "../../test/support/memory-engine.ts";
import type { Assumptions } from "./assumptions.ts";
import { Origin, type Row } from "./origin.ts";
import { type Link, LinkedRedis, RedisStandIn } from "./redis.ts";
import type { Step } from "./traffic.ts";

/** What a new isolate is given to build its cache from. */
export interface Surroundings extends Pick<Assumptions, "room" | "fresh" | "stale"> {
  redis: Redis;
  /** One request to the coordinator's backend. */
  exchange: CoordinatorBackend["exchange"];
}

/** One isolate's cache. A call that rejects ends the replay. */
export interface IsolateCache {
  read(key: string, load: () => Promise<Row>): Promise<Row | undefined>;
  remove(key: string): Promise<unknown>;
}

export type Contender = (surroundings: Surroundings) => IsolateCache;

export interface Outcome {
  /** How long each read took, in milliseconds. */
  waits: number[];
  originLoads: number;
  /** To the shared tier, the coordinator and the bus. */
  backendRequests: number;
  lateReads: number;
}

interface Isolate {
  host: Host;
  cache: IsolateCache;
}

/** How long an isolate that takes no more requests may finish its work, as `waitUntil` allows on Workers. */
const TIME_TO_FINISH = 30_000;

class Replay {
  readonly scheduler = new Scheduler(Infinity);
  readonly outcome: Outcome = { waits: [], originLoads: 0, backendRequests: 0, lateReads: 0 };
  readonly failures: unknown[] = [];
  readonly #origin = new Origin();
  readonly #redis = new RedisStandIn();
  readonly #histories = new MemoryHistories();
  readonly #isolates = new Map<number, Isolate>();
  readonly #contender: Contender;
  readonly #assumptions: Assumptions;

  constructor(contender: Contender, assumptions: Assumptions) {
    this.#contender = contender;
    this.#assumptions = assumptions;
  }

  /** Schedules one step at a time, which keeps the scheduler's queue short. */
  play(steps: Step[], index = 0): void {
    const step = steps[index];
    if (!step) return;
    const host = this.#isolates.get(step.isolate)?.host ?? new Host();
    const run = () => {
      this.#take(step, host).catch((thrown) => this.failures.push(thrown));
      this.play(steps, index + 1);
    };
    this.scheduler.after(step.at - this.scheduler.now, run, host);
  }

  async #take(step: Step, host: Host): Promise<void> {
    if (step.type === "start") this.#isolates.set(step.isolate, { host, cache: this.#build(host) });
    const isolate = this.#isolates.get(step.isolate) as Isolate;
    if (step.type === "read") await this.#read(isolate, step.key, step.loadTime);
    if (step.type === "change") {
      const onRemoved = this.#origin.change(step.key);
      await isolate.cache.remove(step.key);
      onRemoved(this.scheduler.now);
    }
    if (step.type === "end") {
      this.#isolates.delete(step.isolate);
      // The scheduler drops the timers and replies of a host's earlier life.
      this.scheduler.after(TIME_TO_FINISH, () => host.life++);
    }
  }

  #build(host: Host): IsolateCache {
    const { room, fresh, stale, sharedRoundTrip, coordinatorRoundTrip } = this.#assumptions;
    const toCoordinator = this.#link(host, coordinatorRoundTrip);
    return this.#contender({
      room,
      fresh,
      stale,
      redis: new LinkedRedis(this.#redis, this.#link(host, sharedRoundTrip)),
      exchange: (history, request) => toCoordinator.request(() => this.#histories.exchange(history, request)),
    });
  }

  async #read({ host, cache }: Isolate, key: string, loadTime: number): Promise<void> {
    const beganAt = this.scheduler.now;
    const row = await cache.read(key, () => {
      this.outcome.originLoads++;
      return this.#thereAndBack(host, loadTime, () => this.#origin.read(key));
    });
    assert(row?.key === key, `A read of ${key} gave ${JSON.stringify(row)}`);
    this.outcome.waits.push(this.scheduler.now - beganAt);
    if (this.#origin.isLate(row, beganAt)) this.outcome.lateReads++;
  }

  #link(host: Host, roundTrip: number): Link {
    const { life } = host;
    return {
      request: (work) => {
        this.outcome.backendRequests++;
        return this.#thereAndBack(host, roundTrip, work);
      },
      push: (deliver) => {
        if (host.life === life) this.scheduler.after(roundTrip / 2, deliver, host);
      },
    };
  }

  /** Runs `work` half-way through `duration`, so that its result may be out of date when it arrives. */
  #thereAndBack<TResult>(host: Host, duration: number, work: () => TResult): Promise<TResult> {
    const oneWay = Math.round(duration / 2);
    return new Promise((resolve) => {
      this.scheduler.after(oneWay, () => {
        const result = work();
        this.scheduler.after(oneWay, () => resolve(result), host);
      });
    });
  }
}

/** The same arguments always give the same outcome. It takes over the process's clock and timers while it runs. */
export async function replay(
  contender: Contender,
  steps: Step[],
  assumptions: Assumptions,
): Promise<Outcome> {
  const run = new Replay(contender, assumptions);
  const uninstall = run.scheduler.install(new Random(1));
  // lru-cache, which two of the peers use, expires entries by this clock.
  const realNow = performance.now;
  performance.now = () => Date.now();
  try {
    run.play(steps);
    await run.scheduler.drain();
  } finally {
    performance.now = realNow;
    uninstall();
  }
  if (run.failures.length) throw run.failures[0];
  const unanswered = steps.filter(({ type }) => type === "read").length - run.outcome.waits.length;
  assert(!unanswered, `${unanswered} reads were never answered`);
  return run.outcome;
}

/** The figures of several replays together. */
export function summarize(outcomes: Outcome[]) {
  const waits = outcomes.flatMap((outcome) => outcome.waits).sort((a, b) => a - b);
  const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
  return {
    meanWait: sum(waits) / waits.length,
    p99Wait: waits[Math.ceil(waits.length * 0.99) - 1] as number,
    originLoads: sum(outcomes.map((outcome) => outcome.originLoads)),
    backendRequests: sum(outcomes.map((outcome) => outcome.backendRequests)),
    lateReads: sum(outcomes.map((outcome) => outcome.lateReads)),
  };
}
