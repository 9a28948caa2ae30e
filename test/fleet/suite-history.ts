import type { CoordinatorBackend, Exchange, LeaseRequest, Position, Reply } from "../../src/fleet/history.ts";
import type { Subject } from "./suite.ts";

/** Longer than any test. */
export const LONG = 600_000;

/** Texts that a client, a script or a database might take for something else. None is a rule. */
export const ODD_TEXTS = [
  ...["true", "null", "123", "123.0", "0123", "1e3", "-0", "OK", "inf", "a", "A", "a ", " a"],
  ...['"', "'", "''", '"q"', "\\", "\\u0041", "/", '{"a":1}', "[]", "{x}", "%", "_", "*", "?", "$1", "(1"],
  ...["a,b", "a:b", "a b c", "a\nb", "\r\n", "\t", "\u0001", "\u007f", "\ufeff", "\u2028", "\ufffd"],
  ...["😀", "\u00e9", "e\u0301", "字".repeat(200), "__proto__", "epoch", "seq", "floor", "R", "'); --"],
];

export const numbered = (count: number, start = "k") => Array.from({ length: count }, (_, at) => start + at);

/** A name that no other test uses, so that tests need no cleaning up. */
export const unique = () => crypto.randomUUID().slice(-12);

/** A backend gives positions in any order. */
export const sorted = (positions: Position[] | undefined) =>
  positions?.toSorted(([a], [b]) => (a < b ? -1 : 1));

export const requestOf = (parts: Partial<Exchange> = {}): Exchange => ({
  epoch: "",
  since: 0,
  nonce: unique(),
  record: [],
  keep: 100_000,
  lookup: [],
  rulesSince: -1,
  ...parts,
});

/** One history of a backend, as a test talks to it. */
export class History {
  readonly backend: CoordinatorBackend;
  readonly name: string;
  /** That of the last reply. */
  epoch = "";

  constructor(backend: CoordinatorBackend, name = `suite.${unique()}`) {
    this.backend = backend;
    this.name = name;
  }

  static of(subject: Subject, name?: string): History {
    return new History(subject.backend(subject.client(() => {})), name);
  }

  /** An exchange, by default from a caller without a position. The reply's lists are sorted. */
  async send(parts?: Partial<Exchange>): Promise<Reply> {
    const reply = await this.backend.exchange(this.name, requestOf(parts));
    this.epoch = reply.epoch;
    return { ...reply, delta: sorted(reply.delta), found: sorted(reply.found) as Position[] };
  }

  /** An exchange from a caller that is at `since` in the present epoch. */
  from(since: number, parts?: Partial<Exchange>): Promise<Reply> {
    return this.send({ epoch: this.epoch, since, ...parts });
  }

  /** Asks for a lease, and gives what blocked it. */
  async lease(holder: string, keys: string[], parts?: Partial<LeaseRequest>): Promise<Reply["blocker"]> {
    return (await this.send({ lease: { keys, holder, ms: LONG, renew: false, over: "", ...parts } })).blocker;
  }
}
