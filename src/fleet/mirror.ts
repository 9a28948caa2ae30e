import type { Contents } from "../contract/envelope.ts";
import {
  ChangeLog,
  changesNaming,
  compileRule,
  isRule,
  KEY_EXPIRED,
  type KnownChanges,
  reachesBackTo,
  type Validity,
  validityOf,
  worseOf,
} from "../engine/index.ts";
import type { Exchange, Reply } from "./history.ts";
import { spell } from "./spelling.ts";

const MAX_ANSWERS = 10_000;

/** When an exchange was sent: by the clock, and by a count that no clock can disturb. */
export type Sending = { at: number; ticket: number };

/** The names whose changes bear on an entry. */
export const namesOf = (key: string, { tags }: Contents): string[] => changesNaming(key, tags).map(spell);

/** The changes that a reply to a lookup tells of. */
export function changesIn({ found }: Reply): KnownChanges {
  const positions = new Map(found);
  const rules = found
    .filter(([change]) => isRule(change))
    .map(([change, seq]) => ({ ...compileRule(change), seq }));
  return { positionOf: (kind, name) => positions.get(spell(kind + name)) ?? 0, rules: () => rules };
}

const answerId = (key: string, { epoch, seq, tags }: Contents) => JSON.stringify([key, epoch, seq, tags]);

/** This isolate's copy of the recent part of a history. It does no I/O. */
export class Mirror extends ChangeLog {
  /** Counts the exchanges that were sent. */
  tickets = 0;
  /** The mirror holds everything that was recorded before this exchange was sent. */
  synced: Sending = { at: -Infinity, ticket: 0 };
  /** The floor that it began with. While it stays there, the mirror has forgotten nothing. */
  #firstFloor: number | undefined;
  /**
   * What the coordinator said of entries older than the mirror, and up to which position. By content,
   * because a shared tier gives a new object on every read.
   */
  readonly #answers = new Map<string, [Validity, through: number]>();

  // These spare a hit the making of names that most histories never hold.
  #lastExpiry = 0;
  #hasRespelled = false;

  override add(change: string, seq: number): void {
    if (change[0] === KEY_EXPIRED) this.#lastExpiry = seq;
    this.#hasRespelled ||= change.includes("#");
    super.add(change, seq);
  }

  override positionOf(kind: string, name: string): number {
    if (kind === KEY_EXPIRED && !this.#lastExpiry) return 0;
    return super.positionOf(kind, this.#hasRespelled ? spell(kind + name).slice(1) : name);
  }

  override validityIfCovered(key: string, contents: Contents): Validity | undefined {
    // It may be following a history that is gone, while this isolate's own changes went to the next.
    // @safeguard mirror-in-doubt-judges-nothing
    if (this.synced.at === -Infinity) return;
    return super.validityIfCovered(key, contents) ?? this.#recall(key, contents);
  }

  #recall(key: string, contents: Contents): Validity | undefined {
    // No coordinator ever stamped it.
    if (!contents.epoch) return "invalid";
    const answer = this.#answers.size ? this.#answers.get(answerId(key, contents)) : undefined;
    if (!answer || answer[0] === "invalid") return answer?.[0];
    if (contents.epoch !== this.epoch || answer[1] < this.floor) return;
    answer[0] = worseOf(answer[0], validityOf(key, contents, answer[1], this));
    answer[1] = Math.max(answer[1], this.seq);
    return answer[0];
  }

  /** The verdict while the coordinator cannot be asked: good, unless this isolate knows or knew better. */
  presume(key: string, contents: Contents): Validity {
    // @safeguard outage-forgets-no-change
    if (!this.epoch) return "valid";
    const knowsAllItSaw = contents.epoch === this.epoch && this.floor === this.#firstFloor;
    return (
      this.validityIfCovered(key, contents) ??
      (knowsAllItSaw ? validityOf(key, contents, contents.seq ?? 0, this) : "invalid")
    );
  }

  /** Takes in a reply. Replies come in any order, and some never. */
  absorb(request: Exchange, reply: Reply, sending: Sending): void {
    if (reply.epoch !== this.epoch) {
      if (request.epoch !== (this.epoch ?? "")) {
        // The epoch changed while this was under way, so there is no telling which of the two is newer.
        this.synced = { at: -Infinity, ticket: ++this.tickets };
        this.#firstFloor = Number.NaN;
        return;
      }
      this.#firstFloor = this.epoch ? Number.NaN : reply.seq;
      this.restart(reply.epoch, reply.seq);
      for (const change of request.record) this.add(change, reply.seq);
    } else if (reply.seq > this.seq) {
      const known = this.seq;
      if (reply.delta) {
        const news = reply.delta.filter(([, seq]) => seq > known).sort(([, a], [, b]) => a - b);
        for (const [change, seq] of news) this.add(change, seq);
      } else {
        // @safeguard mirror-has-a-floor
        this.floor = reply.seq;
      }
      this.seq = reply.seq;
    } else if (request.record.length && reply.seq <= this.floor) {
      // A change of its own from before the mirror began: `presume` would not know of it.
      this.#firstFloor = Number.NaN;
    }
    // @safeguard sync-counts-from-sending
    const at = sending.at;
    if (sending.ticket > this.synced.ticket) this.synced = { at, ticket: sending.ticket };
  }

  /** The verdict on an entry from a reply that looked it up, which is remembered. */
  learn(key: string, contents: Contents, reply: Reply, changes: KnownChanges): Validity {
    const verdict = reachesBackTo(reply, contents)
      ? validityOf(key, contents, contents.seq ?? 0, changes)
      : "invalid";

    if (verdict === "valid") this.validAt.set(contents, Math.max(reply.seq, this.validAt.get(contents) ?? 0));
    const id = answerId(key, contents);
    if (this.#answers.size >= MAX_ANSWERS) this.#answers.clear();
    if (id.length < 500) this.#answers.set(id, [verdict, reply.seq]);
    return verdict;
  }
}
