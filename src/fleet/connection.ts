import { CacheError, failure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { type BoundNamespace, inBackground, report } from "../engine/index.ts";
import { type Failure, longestWait } from "./health.ts";
import {
  type CoordinatorBackend,
  type CopyAllowance,
  type Exchange,
  exchangeFrom,
  type Reply,
} from "./history.ts";
import type { NamespaceTerms, SyncState } from "./sync-state.ts";

/** A coordinator's options, checked, with their defaults, and in milliseconds. */
export interface CoordinatorConfig {
  backend: CoordinatorBackend;
  maxLag: number;
  lease: number;
  bypass: boolean;
  maxHistory: number;
  maxRules: number;
  region: string | undefined;
}

/** How an exchange ended. */
export type Attempt = { val: Reply; err?: undefined } | ({ val?: undefined; err: CacheError } & Failure);

/** An outage is reported once in this time, and not once for each read. */
const REPORT_INTERVAL = 1000;
/** A coordinator that refuses writes is sent the failed changes no more often than this. */
const RESEND_INTERVAL = 1000;
const TIMED_OUT = Symbol("timed out");

/**
 * Waits for `timeout` in two halves. If the process is paused in the first, the second starts when it runs again,
 * so a reply always has time to be read before the coordinator is blamed.
 */
async function waitInHalves<TValue>(work: Promise<TValue>, timeout: number): Promise<TValue> {
  const wait = (ms: number) => withTimeout<TValue | typeof TIMED_OUT>(work, ms, () => TIMED_OUT);
  let outcome = await wait(timeout / 2);
  if (outcome === TIMED_OUT) outcome = await wait(timeout / 2);
  if (outcome === TIMED_OUT) throw TIMED_OUT;
  return outcome;
}

/** One namespace's way to its history, which may last for one request only. Every reply goes into the mirror. */
export class Connection {
  readonly ns: BoundNamespace;
  readonly config: CoordinatorConfig;
  readonly state: SyncState;
  readonly terms: NamespaceTerms;

  constructor(ns: BoundNamespace, config: CoordinatorConfig, state: SyncState, terms?: NamespaceTerms) {
    this.ns = ns;
    this.config = config;
    this.state = state;
    const { maxLag, bypass, maxHistory, maxRules } = config;
    this.terms = terms ?? { maxLag, bypass, maxHistory, maxRules, timeout: ns.settings.storeTimeout };
  }

  /** Whether a call that starts at `now` may rely on the mirror. */
  isCurrent(now: number): boolean {
    const age = now - this.state.mirror.syncedAt;
    // @safeguard clock-that-went-back-proves-nothing
    if (age < 0) return false;
    return age < this.terms.maxLag;
  }

  /** Has this history synced along with the next other namespace that needs a sync. */
  markInUse(): void {
    const { state, terms } = this;
    // With a `maxLag` of 0, no sync is of use to a later read.
    if (state.isInUse || terms.maxLag === 0) return;
    state.isInUse = true;
    state.inUse?.set(state, terms);
  }

  /** One exchange with the history itself, within `storeTimeout`. */
  async exchange(parts: Partial<Exchange>): Promise<Result<Reply>> {
    const { val, err } = await this.attempt(parts);
    return err ? { err } : { val };
  }

  /** The same, but a copy of the history may be allowed to answer, and a failure tells how it came about. */
  async attempt(parts: Partial<Exchange>, allowance?: CopyAllowance): Promise<Attempt> {
    const { state, config, terms } = this;
    const { mirror } = state;
    const sending = { at: Date.now(), order: ++mirror.exchangesSent };
    const timeSinceSending = () => Math.max(Date.now() - sending.at, 0);
    try {
      const limits = { keep: terms.maxHistory, maxRules: terms.maxRules };
      const request = exchangeFrom(mirror.epoch ?? "", mirror.seq, { ...limits, ...parts });
      const reply = await waitInHalves(
        config.backend.exchange(state.history, request, allowance),
        terms.timeout,
      );
      mirror.absorb(request, reply, sending);
      state.health.noteSuccess(sending.order);
      state.roundTrip = timeSinceSending();
      state.historyFloor = reply.floor;
      if (!state.unsent.isEmpty) this.#resendChanges();
      return { val: reply };
    } catch (thrown) {
      const cost = timeSinceSending();
      const inTime = thrown === TIMED_OUT ? "timed out" : "refused";
      const how = cost > longestWait(terms.timeout) ? "overdue" : inTime;
      return { err: this.#errorOf(thrown), order: sending.order, cost, how };
    }
  }

  /** Releases leases by the backend's cheaper way. */
  async dropLeases(keys: string[]): Promise<void> {
    try {
      await waitInHalves(
        Promise.resolve(this.config.backend.dropLeases?.(this.state.history, keys)),
        this.terms.timeout,
      );
    } catch (thrown) {
      this.reportFailure(thrown);
    }
  }

  /** Tells `onError` of a failure that no caller sees. */
  reportFailure(thrown: unknown): void {
    const now = Date.now();
    if (Math.abs(now - this.state.failureReportedAt) < REPORT_INTERVAL) return;
    this.state.failureReportedAt = now;
    report(this.ns, this.#errorOf(thrown));
  }

  #errorOf(thrown: unknown): CacheError {
    const { name } = this.config.backend;
    const failed = (message: string, cause?: unknown) =>
      failure("coordinator_failed", message, "", name, cause);
    if (thrown === TIMED_OUT)
      return failed(
        `The ${name} coordinator took over ${this.terms.timeout} ms. Check its connection, or raise storeTimeout`,
      );
    if (thrown instanceof CacheError) return failed(thrown.message, thrown.cause);
    return failed(`The ${name} coordinator failed; see cause`, thrown);
  }

  /** The failed changes get an exchange of their own. Inside a read, a refusal of them would fail the read too. */
  #resendChanges(): void {
    const { unsent } = this.state;
    if (Math.abs(Date.now() - unsent.failedAt) < RESEND_INTERVAL) return;
    const record = unsent.take();
    const resending = this.attempt({ record }).then(({ err }) => {
      if (!err) return;
      unsent.failedAt = Date.now();
      unsent.keep(record);
      this.reportFailure(err);
    });
    inBackground(this.ns, resending);
  }
}
