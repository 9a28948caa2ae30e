import { type Call, Circuit } from "../../middleware/circuit-breaker/circuit.ts";
import type { Limits } from "./limits.ts";

// A gate is shared by requests that may die at any point, without running their `finally`. So each
// place in it runs out by itself, and it has no timer: whoever looks next drops what has run out.

/** A place that lasts until a time. */
export interface Place {
  until: number;
}

/** A call in the queue. It keeps its place by putting off `until`. */
export interface Waiter extends Place {
  wake?: () => void;
}

/** The oldest place that has not run out. Those before it are dropped. */
function oldest<T extends Place>(places: Set<T>, now: number): T | undefined {
  for (const place of places) {
    if (now < place.until) return place;
    places.delete(place);
  }
  return undefined;
}

/** The time from which `places` are fewer than `limit`, unless one is given up sooner. */
function roomAt(places: Set<Place>, limit: number, now: number): number {
  const first = oldest(places, now);
  return first && places.size >= limit ? first.until : now;
}

/** The calls to one origin, or for one of its keys. */
export class Gate {
  readonly running = new Set<Place>();
  /** The calls that still count against the rate. */
  readonly recent = new Set<Place>();
  /** In the order of their turns. */
  readonly queue = new Set<Waiter>();
  readonly circuit = new Circuit();
  /** Whether the circuit has failures to remember. */
  #hasFailed = false;

  /** The time from which `waiter` may run, as far as can be told now. */
  turnAt(limits: Limits, waiter: Waiter, now: number): number {
    if ((oldest(this.queue, now) ?? waiter) !== waiter) return Infinity;
    return Math.max(roomAt(this.running, limits.concurrency, now), roomAt(this.recent, limits.rate, now));
  }

  /** Tells the first in the queue to look again. It takes its place itself, so a dead one takes none. */
  wakeNext(now: number): void {
    oldest(this.queue, now)?.wake?.();
  }

  /** Tells the circuit whether a call succeeded in time: `undefined` if that shows nothing about the origin. */
  judge({ breaker }: Limits, call: Call | undefined, succeeded: boolean | undefined, now: number): void {
    if (!breaker || !call) return;
    if (succeeded === undefined) this.circuit.dismiss(call, now);
    else {
      this.#hasFailed = !succeeded;
      // The circuit counts a call that is past its deadline by itself.
      if (succeeded) this.circuit.close();
      else if (now < call.deadline) this.circuit.fail(breaker, call, now);
    }
  }

  /** Whether a new gate would do the same. */
  isIdle(now: number): boolean {
    return !(this.#hasFailed || this.running.size || this.queue.size || oldest(this.recent, now));
  }
}
