import { BoundedMap } from "../../contract/bounded-map.ts";
import type { Contents, LogPosition } from "../../contract/envelope.ts";
import { compileRule, isRule } from "./changes.ts";
import type { EntryToCheck, InvalidationLog } from "./log.ts";
import { type KnownChanges, type LoggedRule, type LogRange, type Validity, validityOf } from "./validity.ts";

/** How many changed keys and tags a log remembers. */
const MAX_NAMES = 10_000;
/** How many rules a log remembers. They are fewer, because an entry is tested against each. */
const MAX_RULES = 1000;

/**
 * The recent changes of one namespace, in bounded memory. When the oldest change is dropped, `floor` rises to
 * its position, and the log can no longer vouch for entries from before then.
 */
export class ChangeLog implements InvalidationLog, KnownChanges, LogRange {
  epoch: string | undefined;
  seq: number;
  floor: number;
  readonly #names: BoundedMap<string, number>;
  readonly #rules: BoundedMap<string, LoggedRule>;
  /** The position at which each entry was last found valid, so that its hits need not look at a change twice. */
  protected readonly validAt = new WeakMap<Contents, number>();
  /** The same for entries that have no envelope to know them by. Only their keys matter. */
  readonly #keyValidAt = new BoundedMap<string, number>(MAX_NAMES);

  /** @param start The position before which the log knows nothing. */
  constructor(start = 0, { maxNames = MAX_NAMES, maxRules = MAX_RULES } = {}) {
    this.seq = start;
    this.floor = start;
    this.#names = new BoundedMap(maxNames, (seq) => this.forgetUpTo(seq));
    this.#rules = new BoundedMap(maxRules, ({ seq }) => this.forgetUpTo(seq));
  }

  /** Changes must be added in the order of their positions. */
  add(change: string, seq: number): void {
    this.seq = seq;
    if (!isRule(change)) this.#names.set(change, seq);
    else this.#rules.set(change, { ...(this.#rules.get(change) ?? compileRule(change)), seq });
  }

  /** Forgets every change, to follow another history from `seq` on. */
  protected restart(epoch: string, seq: number): void {
    this.epoch = epoch;
    this.seq = seq;
    this.floor = seq;
    this.#names.clear();
    this.#rules.clear();
  }

  protected forgetUpTo(seq: number): void {
    this.floor = Math.max(this.floor, seq);
  }

  positionOf(kind: string, name: string): number {
    return this.#names.get(kind + name) ?? 0;
  }

  rules(): Iterable<LoggedRule> {
    return this.#rules.values();
  }

  position(): LogPosition {
    return { epoch: this.epoch, seq: this.seq };
  }

  /** The entry's validity, or `undefined` if the log does not reach back to it. */
  validityIfCovered(key: string, contents: Contents): Validity | undefined {
    // @safeguard log-compares-epochs
    if (contents.epoch !== this.epoch) return undefined;
    const loadedAt = contents.seq ?? 0;
    if (loadedAt >= this.seq) return "valid";

    const isBare = contents.seq === undefined && !contents.tags;
    const since = (isBare ? this.#keyValidAt.get(key) : this.validAt.get(contents)) ?? loadedAt;
    if (since >= this.seq) return "valid";
    if (since < this.floor) return undefined;

    const validity = validityOf(key, contents, since, this);
    if (validity !== "valid") return validity;
    if (isBare) this.#keyValidAt.set(key, this.seq);
    else this.validAt.set(contents, this.seq);
    return "valid";
  }

  // Without a coordinator there is nobody to ask, so the three checks give the same answer.

  lastKnown(key: string, contents: Contents): Validity {
    return this.validityIfCovered(key, contents) ?? "invalid";
  }

  checkNow(key: string, contents: Contents): Validity {
    return this.lastKnown(key, contents);
  }

  check(entries: EntryToCheck[]): Validity[] {
    return entries.map(({ key, contents }) => this.lastKnown(key, contents));
  }
}
