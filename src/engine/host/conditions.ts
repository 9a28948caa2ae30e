import { BoundedMap } from "../../contract/bounded-map.ts";
import type { Contents, LogPosition } from "../../contract/envelope.ts";
import type { EntryToCheck, InvalidationLog } from "../invalidation/log.ts";
import { type Validity, worseOf } from "../invalidation/validity.ts";
import { type BoundNamespace, ownLogOf } from "../namespace.ts";

/** What one read asks of an entry, on top of what every read does. */
export interface ReadConditions<TValue = unknown> {
  /** The entry is checked as if it had been stored with these tags too. */
  tags?: readonly string[] | undefined;
  /** Has the last word on a stored value: `"expired"` makes it stale, and `"invalid"` makes it a miss. */
  judge?: ((value: TValue) => Validity) | undefined;
}

/** For how many lists of read-time tags an entry remembers its check. Each page that reads it has its own list. */
const MAX_TAG_LISTS = 32;

/**
 * A log remembers by an object's identity how far it has checked it. So an entry and a list of tags must give the
 * same object each time, or every hit on an old entry would ask the coordinator again.
 */
const widened = new WeakMap<Contents, BoundedMap<string, Contents>>();

/** A view of a namespace whose reads serve only the entries that meet `conditions`. */
export const withConditions = (ns: BoundNamespace, conditions: ReadConditions<never>): BoundNamespace => ({
  ...ns,
  log: new ConditionalLog(ns, conditions as ReadConditions),
});

class ConditionalLog implements InvalidationLog {
  readonly #ns: BoundNamespace;
  readonly #conditions: ReadConditions;
  readonly #tagListId: string | undefined;

  constructor(ns: BoundNamespace, conditions: ReadConditions) {
    this.#ns = ns;
    this.#conditions = conditions;
    this.#tagListId = conditions.tags?.length ? JSON.stringify(conditions.tags) : undefined;
  }

  position(): LogPosition {
    return ownLogOf(this.#ns)?.position() ?? {};
  }

  checkNow(key: string, contents: Contents, now: number): Validity | undefined {
    const own = ownLogOf(this.#ns);
    const logged = own ? own.checkNow(key, this.#widen(contents), now) : "valid";
    return logged && this.#judge(contents, logged);
  }

  async check(entries: EntryToCheck[]): Promise<Validity[]> {
    const wider = entries.map(({ key, contents }) => ({ key, contents: this.#widen(contents) }));
    const logged = await ownLogOf(this.#ns)?.check(wider);
    return entries.map(({ contents }, at) => this.#judge(contents, logged?.[at] ?? "valid"));
  }

  lastKnown(key: string, contents: Contents): Validity | undefined {
    const own = ownLogOf(this.#ns);
    const logged = own ? own.lastKnown(key, this.#widen(contents)) : "valid";
    return logged && this.#judge(contents, logged);
  }

  #judge({ value }: Contents, logged: Validity): Validity {
    return worseOf(logged, this.#conditions.judge?.(value) ?? "valid");
  }

  #widen(contents: Contents): Contents {
    if (!this.#tagListId) return contents;
    let byTagList = widened.get(contents);
    if (!byTagList) {
      byTagList = new BoundedMap(MAX_TAG_LISTS);
      widened.set(contents, byTagList);
    }
    let wider = byTagList.get(this.#tagListId);
    if (!wider) {
      const tags = [...new Set([...(contents.tags ?? []), ...(this.#conditions.tags ?? [])])];
      wider = { value: undefined, epoch: contents.epoch, seq: contents.seq, tags };
      byTagList.set(this.#tagListId, wider);
    }
    return wider;
  }
}
