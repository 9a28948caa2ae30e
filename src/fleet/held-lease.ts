import type { Connection } from "./connection.ts";
import type { LeaseRequest } from "./history.ts";

/** A lease is renewed this often in its lifetime, so that it outlasts one renewal that fails. */
const RENEWALS_PER_LEASE = 3;

/** A lease that this isolate holds, for the loads of one tick. It is renewed until every key has been released. */
export class HeldLease {
  readonly #connection: Connection;
  readonly #request: LeaseRequest;
  readonly #keys: Set<string>;
  readonly #renewal: ReturnType<typeof setInterval> | undefined;
  /** When the request was sent that last made the lease last longer. */
  #confirmedAt: number;
  /** The keys that will go in the next release. */
  #finished: string[] = [];
  #lastRelease: Promise<unknown> = Promise.resolve();

  /** @param request The one that took the lease, which was sent at `sentAt`. */
  constructor(connection: Connection, request: LeaseRequest, sentAt: number) {
    this.#connection = connection;
    this.#request = request;
    this.#keys = new Set(request.keys);
    this.#confirmedAt = sentAt;
    // @safeguard lease-is-renewed
    this.#renewal = setInterval(() => this.#renew(), request.ms / RENEWALS_PER_LEASE);
  }

  /** Keys that finish while a release is under way go together in the next, which saves subrequests. */
  release(keys: string[]): Promise<unknown> {
    const isFirstOfNext = this.#finished.length === 0;
    for (const key of keys) if (this.#keys.delete(key)) this.#finished.push(key);
    if (!this.#keys.size) clearInterval(this.#renewal);
    if (isFirstOfNext && this.#finished.length) {
      this.#lastRelease = this.#lastRelease.then(() => this.#sendRelease(this.#finished.splice(0)));
    }
    return this.#lastRelease;
  }

  /** Whether the lease cannot have run out, so that nobody else can have taken it in the ordinary way. */
  #isSurelyLive(now: number): boolean {
    return now >= this.#confirmedAt && now < this.#confirmedAt + this.#request.ms;
  }

  async #renew(): Promise<void> {
    const sentAt = Date.now();
    const wasRenewed = await this.#setEnd([...this.#keys], this.#request.ms);
    if (wasRenewed && this.#isSurelyLive(Date.now())) this.#confirmedAt = Math.max(this.#confirmedAt, sentAt);
  }

  #sendRelease(keys: string[]): Promise<unknown> {
    const connection = this.#connection;
    // A lease that was taken over is kept safe from its first holder's `dropLeases`, and so from this one's too.
    const canDrop =
      connection.config.backend.dropLeases && !this.#request.over && this.#isSurelyLive(Date.now());
    return canDrop ? connection.dropLeases(keys) : this.#setEnd(keys, 0);
  }

  async #setEnd(keys: string[], ms: number): Promise<boolean> {
    const { err } = await this.#connection.exchange({ lease: { ...this.#request, keys, ms, renew: true } });
    if (err) this.#connection.reportFailure(err);
    return !err;
  }
}
