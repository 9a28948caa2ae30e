import { chunks } from "../contract/chunks.ts";
import type { Contents } from "../contract/envelope.ts";
import type { EntryToCheck, KnownChanges, Validity } from "../engine/index.ts";
import type { Connection } from "./connection.ts";
import type { Reply } from "./history.ts";
import { reportFullHistory } from "./limits.ts";
import { changesIn, namesOf } from "./mirror.ts";
import { ask, KEYS_PER_LOOKUP, replyTo, syncInBackground } from "./questions.ts";
import type { Question } from "./sync-state.ts";
import type { TierReads } from "./tier-reads.ts";

/** How many questions a check waits for, one after the other. It takes more than one only after a failure. */
export const MAX_ROUNDS = 4;

/** Many entries are judged by one reply. */
const changesByReply = new WeakMap<Reply, KnownChanges>();

/** What an entry counts as while the coordinator cannot be asked. */
function validityInOutage({ state, terms }: Connection, key: string, contents: Contents): Validity {
  // @safeguard bypass-serves-nothing-unchecked
  if (terms.bypass) return "invalid";
  return state.mirror.presume(key, contents);
}

/** Judges an entry for a call that starts at `now`, if that can be done without waiting. Every hit comes through here. */
export function checkNow(connection: Connection, key: string, contents: Contents, now: number) {
  const { state, terms } = connection;
  const { mirror, health } = state;
  connection.markInUse();
  if (connection.isCurrent(now)) {
    // The mirror is synced a little early, so that under steady traffic no hit has to wait.
    const headStart = Math.min(terms.maxLag / 10 + 2 * state.roundTrip, terms.maxLag / 2);
    const isDue = now - mirror.syncedAt >= terms.maxLag - headStart;
    if (isDue && (health.isDown(now) || !health.isSuspect(now))) syncInBackground(connection, now);
    const validity = mirror.validityIfCovered(key, contents);
    if (validity) return validity;
  }
  if (!health.isDown(now)) return undefined;
  syncInBackground(connection, now);
  return validityInOutage(connection, key, contents);
}

/** One check of some entries, which asks the coordinator where it must. */
export class Check {
  readonly #connection: Connection;
  readonly #entries: EntryToCheck[];
  readonly #tierReads: TierReads | undefined;
  readonly #validities = new Map<EntryToCheck, Validity>();
  // The check may only use what was asked, or has failed, recently enough for a call that starts now.
  readonly #startedAt = Date.now();
  readonly #exchangesBefore: number;
  readonly #outagesBefore: number;

  constructor(connection: Connection, entries: EntryToCheck[], tierReads?: TierReads) {
    this.#connection = connection;
    this.#tierReads = tierReads;
    this.#entries = entries;
    this.#exchangesBefore = connection.state.mirror.exchangesSent;
    this.#outagesBefore = connection.state.health.outages;
  }

  async run(): Promise<Validity[]> {
    const connection = this.#connection;
    const { mirror, health } = connection.state;
    let open = this.#judge(this.#entries, (key, contents) =>
      checkNow(connection, key, contents, this.#startedAt),
    );

    const uncovered = () => open.filter(({ key, contents }) => !mirror.validityIfCovered(key, contents));
    const askedInAdvance = uncovered().filter((entry) => this.#tierReads?.readThatForesaw(entry)?.question);
    if (askedInAdvance.length) {
      await this.#learnFromEarlierQuestions(askedInAdvance);
      open = this.#judgeByMirror(open);
    }

    for (let round = 0; open.length && round < MAX_ROUNDS; round++) {
      // If the mirror reaches back far enough it only has to catch up, and many reads can share that.
      const needsLookup = uncovered().length > 0 && !health.isSuspect(Date.now());
      if (needsLookup) await this.#lookUp(open, round > 0);
      else await replyTo(connection, ask(connection, undefined, round > 0));
      open = this.#judgeByMirror(open);
    }
    // What is still open could not be looked up, although the coordinator is not down. Nobody can vouch for it.
    return this.#entries.map((entry) => this.#validities.get(entry) ?? "invalid");
  }

  /** Gives the entries that are still open. */
  #judge(entries: EntryToCheck[], judge: (key: string, contents: Contents) => Validity | undefined) {
    return entries.filter((entry) => {
      const validity = this.#validities.get(entry) ?? judge(entry.key, entry.contents);
      if (validity) this.#validities.set(entry, validity);
      return !validity;
    });
  }

  #judgeByMirror(entries: EntryToCheck[]): EntryToCheck[] {
    const connection = this.#connection;
    const { mirror, health } = connection.state;
    // A sync that was sent after the check began is recent enough whatever the clock says, even with a `maxLag` of 0.
    const wasSyncedSince =
      mirror.syncedOrder > this.#exchangesBefore && (mirror.syncedAge ?? -Infinity) < connection.terms.maxLag;
    const hasCaughtUp = wasSyncedSince || connection.isCurrent(this.#startedAt);
    const isOutage = health.isFailing && health.outages > this.#outagesBefore;
    return this.#judge(entries, (key, contents) => {
      const known = hasCaughtUp ? mirror.validityIfCovered(key, contents) : undefined;
      return known ?? (isOutage ? validityInOutage(connection, key, contents) : undefined);
    });
  }

  /**
   * These questions were sent before the check began, so their replies do not settle it. They only teach the mirror
   * about the entries, and the mirror judges if it is current.
   */
  async #learnFromEarlierQuestions(entries: EntryToCheck[]): Promise<void> {
    const replies = new Map<Question, Promise<Reply | undefined>>();
    const learnAbout = async (entry: EntryToCheck) => {
      const question = this.#tierReads?.readThatForesaw(entry)?.question as Question;
      if (!replies.has(question)) replies.set(question, replyTo(this.#connection, question));
      const reply = await replies.get(question);
      if (reply && isAtOrAfter(reply, entry.contents)) this.#learn(entry, reply);
    };
    await Promise.all(entries.map(learnAbout));
  }

  async #lookUp(entries: EntryToCheck[], mustBeDirect: boolean): Promise<void> {
    const connection = this.#connection;
    const lookUpBatch = async (batch: EntryToCheck[]) => {
      const names = batch.flatMap(({ key, contents }) => namesOf(key, contents));
      const rulesSince = Math.min(...batch.map(({ contents }) => contents.seq ?? 0));
      const reply = await replyTo(connection, ask(connection, { names, rulesSince }, mustBeDirect));
      for (const entry of batch) {
        // A copy of the history may be older than the entry. The next round then asks the history itself.
        if (reply && (reply.age === undefined || isAtOrAfter(reply, entry.contents))) {
          this.#validities.set(entry, this.#learn(entry, reply));
        }
      }
    };
    await Promise.all(chunks(entries, KEYS_PER_LOOKUP).map(lookUpBatch));
  }

  #learn({ key, contents }: EntryToCheck, reply: Reply): Validity {
    const { state } = this.#connection;
    // Asking in advance has paid off, or would have.
    if (this.#tierReads?.readThatForesaw({ key, contents })) state.unusedLookups = 0;
    if (contents.epoch === reply.epoch && (contents.seq ?? 0) < reply.floor)
      reportFullHistory(this.#connection);
    const changes = changesByReply.get(reply) ?? changesIn(reply);
    changesByReply.set(reply, changes);
    return state.mirror.learn(key, contents, reply, changes);
  }
}

/** Whether a reply shows the history as it was when the entry was loaded, or later. */
const isAtOrAfter = (reply: Reply, { epoch, seq = 0 }: Contents) => epoch === reply.epoch && seq <= reply.seq;
