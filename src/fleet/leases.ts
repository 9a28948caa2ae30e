import type { Inner } from "../../middleware/wrap.ts";
import type { LogPosition } from "../contract/envelope.ts";
import { mergePerTick } from "../contract/per-tick.ts";
import type { EndTurn } from "../engine/index.ts";
import type { Connection } from "./connection.ts";
import { HeldLease } from "./held-lease.ts";
import { type Blocker, LEASE_MEMORY, type Reply } from "./history.ts";
import { storedName } from "./stored-names.ts";

// Leases, as in Nishtala et al., "Scaling Memcache at Facebook" (NSDI 2013): one isolate loads, and the others wait
// for its value to reach a shared tier. Leases only save loads. No promise about values rests on them.

const FIRST_PAUSE = 25;
/** A free Worker has 50 subrequests, and needs some for its own work. */
const MAX_POLLS = 20;
const SHARE_OF_LIVE_LEASE = 0.9;
const MAX_MERGED_KEYS = 1000;
/** After a lease has timed out, loads run without one for this many timeouts. By then a probe has its result. */
const TIMEOUTS_WITHOUT_LEASES = 2;
/** A clock may stand still while its isolate computes, so a read may be this much older than it seems. */
const CLOCK_SLACK = 250;
/** The stores whose entries only one data centre or region can see. Wrappers keep a store's name. */
const REGIONAL_STORES = ["cache-api", "cloudflare", "vercel"];

/** A load that wants a lease. */
export interface Applicant {
  keys: string[];
  /** When it began to read the shared tiers, or `-Infinity` if that is not known. */
  readAt: number;
  /** Reads the shared tiers again, and gives the keys that they still lack. */
  stillMissing(): Promise<string[]>;
  /** Whether a load of these keys that began at this position has been invalidated since. */
  isOutdated(keys: string[], position: LogPosition): Promise<boolean>;
}

/** The coordinator's reply to a request for a lease, and the lease if it was granted. */
interface Poll {
  reply: Reply;
  sentAt: number;
  lease: HeldLease | undefined;
}

/** Another isolate's load, which an applicant is waiting for. */
interface Awaited {
  holder: string;
  /** The applicant's key that it had. */
  key: string;
  position: LogPosition;
  /** Its lease cannot run out before this time. If it is gone earlier, it was released or taken over. */
  safeUntil: number;
}

/** Decides when the loads of one namespace may run. */
export class Leases {
  readonly #connection: Connection;
  /** What the name of each lease starts with. */
  readonly #scope: string;

  /** The loads of one tick first ask together. Usually nobody else is loading, and one exchange serves them all. */
  readonly #askTogether = mergePerTick(
    async (lists: string[][]) => {
      const poll = await this.#ask(lists.flat(), crypto.randomUUID());
      // A refusal does not tell which of the loads may run, so each then asks for itself.
      const result = poll?.reply.blocker && lists.length > 1 ? ("ask alone" as const) : poll;
      return lists.map(() => result);
    },
    { most: MAX_MERGED_KEYS, sizeOf: (keys) => keys.length },
  );

  /** Loads that wait together wake together, so that their next polls can share a request. */
  readonly #sleep = mergePerTick(async (pauses: number[]) => {
    const shortest = pauses.reduce((least, pause) => Math.min(least, pause));
    await new Promise((resolve) => setTimeout(resolve, shortest));
    return pauses.map(() => shortest);
  });

  constructor(connection: Connection) {
    const { ns, config } = connection;
    this.#connection = connection;
    // Waiting for a load in another region is useless if its value can never be seen from here.
    const isRegional = ns.stores.every((store) => store.isLocal || REGIONAL_STORES.includes(store.name));
    const place = config.region && isRegional ? `g${config.region} ` : "l";
    // The same holds for a load of another tenant of `withPrefix`.
    this.#scope = place + ((ns.stores.at(-1) as Inner | undefined)?.tenant ?? "");
  }

  /**
   * Resolves when this isolate should load what is still missing. If it has the lease, it gives the function that
   * ends it. A batch takes all of its keys or none, so no two batches can wait for each other.
   */
  async awaitTurn(applicant: Applicant): Promise<EndTurn | undefined> {
    const { ns, config } = this.#connection;
    const holder = crypto.randomUUID();
    const giveUpAt = Date.now() + ns.settings.loadTimeout;
    let { keys } = applicant;
    let awaited: Awaited | undefined;
    let over = "";
    let pause = FIRST_PAUSE;

    for (let polls = 0; polls < MAX_POLLS && this.#isWorthAsking(); polls++) {
      const together = polls === 0 ? await this.#askTogether(keys) : "ask alone";
      const poll = together === "ask alone" ? await this.#ask(keys, holder, over) : together;
      if (!poll) break;
      const { reply, lease } = poll;
      if (lease) {
        // The last holder may have stored its value after this isolate read the tier.
        // @safeguard new-holder-looks-again
        if (awaited || mayHaveMissedLoad(reply, applicant.readAt)) await applicant.stillMissing();
        return () => lease.release(this.#namesOf(keys));
      }

      const blocker = reply.blocker as Blocker;
      const key = keys.find((each) => this.#nameOf(each) === blocker.key) ?? (keys[0] as string);
      if (awaited && (awaited.holder !== blocker.holder || awaited.key !== key)) {
        const hasEndedEarly = Date.now() < awaited.safeUntil;
        keys = await applicant.stillMissing();
        if (!keys.length) return undefined;
        // A holder that finished and left no value found none, or failed. Waiting in line would only repeat that.
        const hasLeftNothing = hasEndedEarly && keys.includes(awaited.key);
        if (hasLeftNothing && !(await applicant.isOutdated([awaited.key], awaited.position)))
          return undefined;
        pause = FIRST_PAUSE;
      }
      const position = { epoch: reply.epoch, seq: blocker.seq };
      awaited = { holder: blocker.holder, key, position, safeUntil: poll.sentAt + blocker.ms };
      // A reply names the first key that is not free. With this key first, the next reply tells whether it still is.
      if (keys.includes(key)) keys = [key, ...keys.filter((each) => each !== key)];

      if (blocker.seq < reply.seq && (await applicant.isOutdated(keys, position))) {
        over = blocker.holder;
        continue;
      }
      const timeLeft = giveUpAt - Date.now();
      if (timeLeft <= 0) break;
      // @safeguard pause-ends-with-the-lease
      const longestPause = longestPauseFor(blocker, config.lease);
      const slept = await this.#sleep(Math.min(pause, longestPause, timeLeft));
      if (slept > blocker.ms) awaited.safeUntil = -Infinity;
      pause *= 2;
    }
    if (awaited) await applicant.stillMissing();
    return undefined;
  }

  #isWorthAsking(): boolean {
    const { state, terms } = this.#connection;
    const now = Date.now();
    const pauseLeft = state.noLeasesUntil - now;
    // More than a whole pause is left only if the clock went back.
    if (pauseLeft > TIMEOUTS_WITHOUT_LEASES * terms.timeout) state.noLeasesUntil = -Infinity;
    return now >= state.noLeasesUntil && !state.health.isDown(now);
  }

  #nameOf(key: string): string {
    return storedName(this.#scope + key);
  }

  #namesOf(keys: string[]): string[] {
    return [...new Set(keys.map((key) => this.#nameOf(key)))];
  }

  /** One request for a lease. A failure gives `undefined`, and says nothing about whether reads work. */
  async #ask(keys: string[], holder: string, over = ""): Promise<Poll | undefined> {
    const connection = this.#connection;
    const request = { keys: this.#namesOf(keys), holder, ms: connection.config.lease, renew: false, over };
    const sentAt = Date.now();
    const attempt = await connection.attempt({ lease: request });
    if (attempt.err) {
      if (attempt.how === "timed out") {
        connection.state.noLeasesUntil = Date.now() + TIMEOUTS_WITHOUT_LEASES * connection.terms.timeout;
      }
      connection.reportFailure(attempt.err);
      return undefined;
    }
    // @safeguard waiter-waits-for-the-lease
    const isGranted = !attempt.val.blocker;
    return {
      reply: attempt.val,
      sentAt,
      lease: isGranted ? new HeldLease(connection, request, sentAt) : undefined,
    };
  }
}

/**
 * A pause never lasts past the end of the lease, so that a dead holder costs no more than that. While the holder seems
 * to be renewing, the pause ends a little sooner, so that the next poll can tell a release from a lease that ran out.
 */
function longestPauseFor(blocker: Blocker, lease: number): number {
  const seemsAlive = blocker.ms > lease / 2;
  return seemsAlive ? SHARE_OF_LIVE_LEASE * blocker.ms : blocker.ms + 1;
}

/** Whether another isolate's lease may have ended since the tiers were read. */
function mayHaveMissedLoad({ leaseEndedAgo }: Reply, readAt: number): boolean {
  // If the time of the read is not known, any lease that the history remembers counts.
  if (readAt === -Infinity) return leaseEndedAgo !== undefined;
  return (leaseEndedAgo ?? LEASE_MEMORY) <= Math.abs(Date.now() - readAt) + CLOCK_SLACK;
}
