import { CacheError, failure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { type BoundNamespace, inBackground, report } from "../engine/index.ts";
import type { Engine, Exchange, Reply } from "./history.ts";
import { Mirror } from "./mirror.ts";

/** An exchange that several reads wait for. */
interface Inquiry {
  names: Set<string>;
  rulesSince: number;
  /** When it was sent. Until then it takes more names. */
  sentAt: number | undefined;
  deadline: number;
  done: Promise<Result<Reply>>;
}

/** The recordings of one change: the last that was called, and the latest turn that was sent. */
interface Queue {
  last?: { done: Promise<Result<unknown>>; deadline: number };
  sent: number;
}

/** What an isolate knows of one history and of the way to it. It outlives the request. */
export class Shared {
  readonly mirror = new Mirror();
  inquiry: Inquiry | undefined;
  /** How long the last exchange took. */
  roundTrip = 0;
  /** When the last exchange failed, unless one has succeeded since. */
  failedAt = -Infinity;
  reportedAt = -Infinity;
  /** For each change that is being recorded. */
  readonly queues = new Map<string, Queue>();
  /** Counts the recordings. */
  turns = 0;
}

/** A coordinator's options, checked. */
export interface Config {
  engine: Engine;
  maxLag: number;
  lease: number;
  bypass: boolean;
  keep: number;
}

const MAX_LOOKUPS = 2000;
const REPORT_INTERVAL = 1000;

/** One scope's way to its history. Every reply passes through the mirror. */
export class Link {
  readonly scope: BoundNamespace;
  readonly config: Config;
  readonly shared: Shared;
  readonly #history: string;

  constructor(scope: BoundNamespace, config: Config, shared: Shared, history: string) {
    this.scope = scope;
    this.config = config;
    this.shared = shared;
    this.#history = history;
  }

  /** One round trip, within `storeTimeout`. */
  async exchange(parts: Partial<Exchange>): Promise<Result<Reply>> {
    const { shared } = this;
    const { mirror } = shared;
    const { engine, keep } = this.config;
    const { storeTimeout } = this.scope.settings;
    const sending = { at: Date.now(), ticket: ++mirror.tickets };
    try {
      const request: Exchange = {
        epoch: mirror.epoch ?? "",
        since: mirror.seq,
        nonce: crypto.randomUUID().slice(-12),
        record: [],
        keep,
        lookup: [],
        rulesSince: -1,
        ...parts,
      };
      const reply = await withTimeout<Reply | undefined>(
        engine.exchange(this.#history, request),
        storeTimeout,
        () => {},
      );
      if (!reply)
        throw failure("coordinator_failed", `The ${engine.name} coordinator took over ${storeTimeout} ms`);
      mirror.absorb(request, reply, sending);
      shared.failedAt = -Infinity;
      return { val: reply };
    } catch (thrown) {
      shared.failedAt = Date.now();
      const [message, cause] =
        thrown instanceof CacheError
          ? [thrown.message, thrown.cause]
          : [`The ${engine.name} coordinator failed; see cause`, thrown];
      return { err: failure("coordinator_failed", message, "", engine.name, cause) };
    } finally {
      shared.roundTrip = Math.max(Date.now() - sending.at, 0);
    }
  }

  /** An exchange whose failure no caller sees. An outage is reported once a second, not once a read. */
  async quietly(parts: Partial<Exchange>): Promise<Result<Reply>> {
    const result = await this.exchange(parts);
    const now = Date.now();
    if (result.err && Math.abs(now - this.shared.reportedAt) >= REPORT_INTERVAL) {
      this.shared.reportedAt = now;
      report(this.scope, result.err);
    }
    return result;
  }

  /** Whether a call that starts at `now` may rely on the mirror. A clock that went back proves nothing. */
  isCurrent(now: number): boolean {
    const age = now - this.shared.mirror.synced.at;
    // @safeguard clock-that-went-back-proves-nothing
    if (age < 0) return false;
    return age < this.config.maxLag;
  }

  /**
   * Whether the coordinator has just failed. The pause grows with what the failure cost: one that
   * refuses at once is tried again by the next read, and one that hangs does not hold up every read.
   */
  isDown(now: number): boolean {
    const { failedAt, roundTrip } = this.shared;
    // @safeguard outage-ends
    const pause = Math.min(4 * roundTrip, Math.max(this.config.maxLag, 1000));
    return now >= failedAt && now - failedAt < pause;
  }

  /** Syncs in the background, unless an inquiry is under way. */
  nudge(now: number): void {
    const { inquiry } = this.shared;
    if (!inquiry || now > inquiry.deadline) this.#open(now);
  }

  /**
   * A reply that tells the positions of `names` and the rules after `rulesSince`, or `undefined`.
   * Reads of one tick share an exchange. One that only wants a sync also takes a recent one under way.
   */
  async inquire(names: string[] = [], rulesSince = Infinity): Promise<Reply | undefined> {
    const now = Date.now();
    let { inquiry } = this.shared;
    const age = now - (inquiry?.sentAt ?? now);
    const fits =
      inquiry?.sentAt === undefined
        ? (inquiry?.names.size ?? 0) < MAX_LOOKUPS
        : !names.length && age >= 0 && age < this.config.maxLag;
    if (!inquiry || !fits || now > inquiry.deadline) inquiry = this.#open(now);
    for (const name of names) inquiry.names.add(name);
    inquiry.rulesSince = Math.min(inquiry.rulesSince, rulesSince);
    // It may be another request's, and that may die.
    const result = await withTimeout<Result<Reply> | undefined>(
      inquiry.done,
      inquiry.deadline - now,
      () => {},
    ).catch(() => {});
    if (!result && this.shared.inquiry === inquiry) this.shared.inquiry = undefined;
    return result?.val;
  }

  #open(now: number): Inquiry {
    const { shared } = this;
    const inquiry: Inquiry = {
      names: new Set(),
      rulesSince: Infinity,
      sentAt: undefined,
      deadline: now + this.scope.settings.storeTimeout + 100,
      done: Promise.resolve().then(async () => {
        inquiry.sentAt = Date.now();
        const { names, rulesSince } = inquiry;
        const result = await this.quietly({
          lookup: [...names],
          rulesSince: rulesSince < Infinity ? rulesSince : -1,
        });
        if (shared.inquiry === inquiry) shared.inquiry = undefined;
        return result;
      }),
    };
    shared.inquiry = inquiry;
    inBackground(this.scope, inquiry.done);
    return inquiry;
  }
}
