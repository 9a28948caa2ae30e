// With `onOutage: "serve"`, an outage means that entries are served unchecked. So it must never be presumed while
// the coordinator would answer. These failures say nothing about that, and none of them starts an outage:
//
//   - A write or a lease that fails. A full Redis refuses them, and still answers reads.
//   - A read that fails long after its timeout. The process was paused, as serverless hosts do between requests.
//   - A read that fails although a later exchange has succeeded.
//   - One refusal alone. The connection may have been closed while it was idle, or the request was too large.

/** How long a refusal counts as the first of two. */
const SUSPICION_TIME = 1000;
/** After a failure, reads go on without the coordinator for this many times as long as the failure took. */
const PAUSE_PER_COST = 4;
/** That pause is cut to `maxLag`, but not to less than this. */
const LONG_PAUSE = 1000;

/** How long an exchange with this timeout can take in a process that is running, late timers included. */
export const longestWait = (timeout: number): number => 1.25 * timeout + 100;

/** An exchange that has failed. */
export interface Failure {
  /** Its place among the exchanges that this isolate has sent to the history. */
  order: number;
  /** How many milliseconds it took. */
  cost: number;
  how: "refused" | "timed out" | "overdue";
}

/** Whether one history can be read, as far as this isolate can tell. */
export class Health {
  /** Counts the failures that were taken for an outage. */
  outages = 0;
  /** Whether there has been such a failure, and no success since. */
  isFailing = false;
  #lastSuccess = 0;
  #failedAt = -Infinity;
  #downUntil = -Infinity;

  /** Whether reads should go on without the coordinator. A clock that went back ends the outage. */
  isDown(now: number): boolean {
    return now < this.#downUntil && now >= this.#failedAt;
  }

  /** Whether a read has just failed, so that the next should be the simplest possible: a sync, and nothing more. */
  isSuspect(now: number): boolean {
    return now >= this.#failedAt && (now - this.#failedAt < SUSPICION_TIME || now < this.#downUntil);
  }

  /** Lets an outage last while a background sync finds out whether it is over, so that no read has to wait for that. */
  awaitProbe(deadline: number): void {
    this.#downUntil = Math.max(this.#downUntil, deadline);
  }

  noteSuccess(order: number): void {
    this.#lastSuccess = Math.max(this.#lastSuccess, order);
    this.isFailing = false;
    this.#failedAt = -Infinity;
    this.#downUntil = -Infinity;
  }

  /** @param isSecondTry The read was a plain sync, sent while `isSuspect` held. */
  noteFailedRead({ order, cost, how }: Failure, isSecondTry: boolean, maxLag: number): void {
    // @safeguard pause-is-no-outage
    if (how === "overdue") return;
    if (order < this.#lastSuccess) return;
    const now = Date.now();
    const wasDown = this.isDown(now);
    this.#failedAt = now;
    // @safeguard one-refusal-is-no-outage
    if (how === "refused" && !isSecondTry) {
      if (!wasDown) this.#downUntil = -Infinity;
      return;
    }

    this.outages++;
    this.isFailing = true;
    // A coordinator that refuses at once is cheap to ask, so the next read does. One that hangs is not.
    // @safeguard outage-ends
    const pause = Math.min(PAUSE_PER_COST * cost, Math.max(maxLag, LONG_PAUSE));
    this.#downUntil = now + pause;
  }
}
