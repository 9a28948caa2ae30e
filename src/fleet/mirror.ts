import { BoundedMap } from "../contract/bounded-map.ts";
import type { Contents } from "../contract/envelope.ts";
import {
  ChangeLog,
  changesNaming,
  compileRule,
  isRule,
  KEY_EXPIRED,
  type KnownChanges,
  type Rule,
  reachesBackTo,
  type Validity,
  validityOf,
  worseOf,
} from "../engine/index.ts";
import type { Exchange, Reply } from "./history.ts";
import { storedName } from "./stored-names.ts";

const MAX_ANSWERS = 10_000;
/** An entry with a longer key and tags is looked up each time, so that the answers stay small. */
const MAX_ANSWER_ID_LENGTH = 500;
/** As many as one history can hold. */
const MAX_COMPILED_RULES = 1000;

/** When an exchange was sent: by the clock, and by a count that no clock can disturb. */
export interface Sending {
  at: number;
  order: number;
}

/** What the coordinator said of an entry that is older than the mirror. */
interface Answer {
  validity: Validity;
  /** The position up to which that is known. */
  through: number;
}

/** Changes that the mirror skipped, because they were too many for an ordinary reply. */
interface Gap {
  /** The mirror's position before them. */
  after: number;
  /** The floor that the mirror would have without the gap. */
  floor: number;
  /** How often the coordinator has been asked about entries since. */
  lookups: number;
}

/** Every lookup brings the same rules again, and a pattern is costly to compile. */
const compiledRules = new BoundedMap<string, Rule>(MAX_COMPILED_RULES);

/** The names whose changes bear on an entry, as a history holds them. */
export const namesOf = (key: string, { tags }: Pick<Contents, "tags">): string[] =>
  changesNaming(key, tags).map(storedName);

/** The changes that a reply to a lookup tells of. */
export function changesIn({ found }: Reply): KnownChanges {
  const positions = new Map(found);
  const rules = found
    .filter(([change]) => isRule(change))
    .map(([change, seq]) => ({ ...compiledRules.getOrCreate(change, compileRule), seq }));
  return { positionOf: (kind, name) => positions.get(storedName(kind + name)) ?? 0, rules: () => rules };
}

/** Answers go by what an entry holds, because a shared tier gives a new object on every read. */
const answerId = (key: string, { epoch, seq, tags }: Contents) => JSON.stringify([key, epoch, seq, tags]);

/** This isolate's copy of the recent part of a history. It does no I/O. */
export class Mirror extends ChangeLog {
  /** Counts the exchanges that were sent. */
  exchangesSent = 0;
  /** The mirror has every change that was recorded before this time. */
  syncedAt = -Infinity;
  /** The `order` of the exchange that showed it, and the `age` of its reply. */
  syncedOrder = 0;
  syncedAge: number | undefined;
  gap: Gap | undefined;

  /** The floor that the mirror began with, as long as it has heard of nothing that it does not hold. */
  #firstFloor: number | undefined;
  readonly #answers = new BoundedMap<string, Answer>(MAX_ANSWERS);
  // Most histories hold no expiry and no shortened name. These two spare their hits the search for one.
  #hasExpiries = false;
  #hasShortenedNames = false;

  /** Whether the mirror has never been synced, or may be following a history that is gone. */
  get isInDoubt(): boolean {
    return this.syncedAt === -Infinity;
  }

  override add(change: string, seq: number): void {
    this.#hasExpiries ||= change[0] === KEY_EXPIRED;
    this.#hasShortenedNames ||= change.includes("#");
    super.add(change, seq);
  }

  override positionOf(kind: string, name: string): number {
    if (kind === KEY_EXPIRED && !this.#hasExpiries) return 0;
    return super.positionOf(kind, this.#hasShortenedNames ? storedName(kind + name).slice(1) : name);
  }

  protected override forgetUpTo(seq: number): void {
    super.forgetUpTo(seq);
    if (this.gap) this.gap.floor = Math.max(this.gap.floor, seq);
  }

  override validityIfCovered(key: string, contents: Contents): Validity | undefined {
    // This isolate's own changes may have gone to a newer history than the one that the mirror follows.
    // @safeguard mirror-in-doubt-judges-nothing
    if (this.isInDoubt) return undefined;
    return super.validityIfCovered(key, contents) ?? this.#validityFromAnswer(key, contents);
  }

  /** Brings what the coordinator once said of an entry up to date, with the changes that have come since. */
  #validityFromAnswer(key: string, contents: Contents): Validity | undefined {
    // The entry was written without a coordinator, so no history can vouch for it.
    if (!contents.epoch) return "invalid";
    const answer = this.#answers.size ? this.#answers.get(answerId(key, contents)) : undefined;
    if (!answer || answer.validity === "invalid") return answer?.validity;
    if (contents.epoch !== this.epoch || answer.through < this.floor) return undefined;
    answer.validity = worseOf(answer.validity, validityOf(key, contents, answer.through, this));
    answer.through = Math.max(answer.through, this.seq);
    return answer.validity;
  }

  /** The best guess while the coordinator cannot be asked: valid, unless this isolate knows or once knew better. */
  presume(key: string, contents: Contents): Validity {
    // @safeguard outage-forgets-no-change
    if (!this.epoch) return "valid";
    const known = this.validityIfCovered(key, contents);
    if (known) return known;
    const hasForgottenNothing = contents.epoch === this.epoch && this.floor === this.#firstFloor;
    return hasForgottenNothing ? validityOf(key, contents, contents.seq ?? 0, this) : "invalid";
  }

  /** Judges an entry by a reply that looked up its names and rules, and remembers the result. */
  learn(key: string, contents: Contents, reply: Reply, changes: KnownChanges): Validity {
    const canVouch = reachesBackTo(reply, contents);
    const validity = canVouch ? validityOf(key, contents, contents.seq ?? 0, changes) : "invalid";
    if (validity === "valid")
      this.validAt.set(contents, Math.max(reply.seq, this.validAt.get(contents) ?? 0));
    const id = answerId(key, contents);
    if (id.length < MAX_ANSWER_ID_LENGTH) this.#answers.set(id, { validity, through: reply.seq });
    return validity;
  }

  /** Takes in a reply. Replies come in any order, and some never come. */
  absorb(request: Exchange, reply: Reply, sending: Sending): void {
    if (reply.epoch === this.epoch) this.#catchUp(request, reply);
    else if (request.epoch === (this.epoch ?? "")) this.#followNewHistory(request, reply);
    else {
      // The mirror changed its epoch while this exchange was under way, and nothing tells which of the two is newer.
      // Only an exchange that is sent from now on can settle that.
      this.syncedAt = -Infinity;
      this.syncedOrder = ++this.exchangesSent;
      this.#firstFloor = undefined;
    }
    if (sending.order <= this.syncedOrder) return;

    // A change may have been recorded while the reply was on its way, so the reply only proves the time of sending.
    // @safeguard sync-counts-from-sending
    const sentAt = sending.at;
    // @safeguard age-of-a-copy-counts
    const behind = reply.age ?? 0;
    this.syncedAt = sentAt - behind;
    this.syncedOrder = sending.order;
    this.syncedAge = reply.age;
  }

  #followNewHistory(request: Exchange, reply: Reply): void {
    this.#firstFloor = this.epoch ? undefined : reply.seq;
    this.gap = undefined;
    this.restart(reply.epoch, reply.seq);
    for (const change of request.record) this.add(change, reply.seq);
  }

  #catchUp(request: Exchange, { seq, delta }: Reply): void {
    if (delta && this.gap && request.since <= this.gap.after && seq >= this.seq) {
      // The reply has all that was skipped and all that came later, so the mirror goes back and takes it in order.
      this.seq = this.gap.after;
      this.floor = this.gap.floor;
      this.gap = undefined;
    }

    const known = this.seq;
    if (seq <= known) {
      // A change of this isolate from before the mirror began is one that `presume` would not know of.
      if (request.record.length && seq <= this.floor) this.#firstFloor = undefined;
      return;
    }
    if (delta) {
      const news = delta.filter(([, position]) => position > known).sort(([, a], [, b]) => a - b);
      for (const [change, position] of news) this.add(change, position);
    } else {
      this.gap = { after: known, floor: this.floor, lookups: 0 };
      // @safeguard mirror-has-a-floor
      this.floor = seq;
    }
    this.seq = seq;
  }
}
