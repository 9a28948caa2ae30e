import { withTimeout } from "../../src/contract/timeouts.ts";

// A circuit runs on deadlines and depends on no timer. A call that hangs is counted by whichever call comes
// after its deadline, so it counts even if its Workers request has ended and nothing of it runs again.

/** The options of `withCircuitBreaker`, checked and in milliseconds. */
export type Settings = { threshold: number; cooldown: number; timeout: number };

/** A call that was let through. */
export type Call = { deadline: number; isProbe: boolean };

/**
 * Gives a function that tells whether `work` has run out of time. The clock alone cannot tell: a process that was
 * frozen finds it past the deadline, although the answer came at once.
 */
export function watchTime(work: unknown, timeout: number): () => boolean {
  let isOverdue = false;
  withTimeout(work, timeout, () => {
    isOverdue = true;
  }).catch(() => {});
  return () => isOverdue;
}

/** The recent failures of one store. */
export class Circuit {
  #failures = 0;
  /** When the next probe may go; `undefined` while the circuit is closed. */
  #probeAt: number | undefined;
  /** The oldest calls without an answer. As many as could open the circuit are enough. */
  readonly #waiting = new Set<Call>();

  /** Whether calls are being refused, probes apart. */
  isOpen(settings: Settings, now: number): boolean {
    for (const call of this.#waiting) {
      if (call.deadline <= now) this.fail(settings, call, call.deadline);
    }
    return this.#probeAt !== undefined;
  }

  /** Lets a call through, or gives `undefined`. */
  admit(settings: Settings, now: number): Call | undefined {
    const call = { deadline: now + settings.timeout, isProbe: false };
    if (!this.isOpen(settings, now)) {
      if (this.#waiting.size < settings.threshold) this.#waiting.add(call);
    } else if (now >= (this.#probeAt as number)) {
      call.isProbe = true;
      // As if it will hang. An answer corrects that.
      this.#probeAt = call.deadline + settings.cooldown;
    } else return undefined;
    return call;
  }

  fail(settings: Settings, call: Call, at: number): void {
    this.#waiting.delete(call);
    const opens = this.#probeAt === undefined ? ++this.#failures >= settings.threshold : call.isProbe;
    if (opens) this.#probeAt = at + settings.cooldown;
  }

  /** Forgets a call that showed nothing about the store. If it was the probe, the next call probes. */
  dismiss(call: Call, now: number): void {
    this.#waiting.delete(call);
    if (call.isProbe && this.#probeAt !== undefined) this.#probeAt = now;
  }

  /** The store answered, so whatever failed or hung before is no longer held against it. */
  close(): void {
    this.#failures = 0;
    this.#probeAt = undefined;
    this.#waiting.clear();
  }
}
