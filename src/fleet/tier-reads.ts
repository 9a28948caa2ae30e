import { BoundedMap } from "../contract/bounded-map.ts";
import { chunks } from "../contract/chunks.ts";
import type { EntryToCheck, PlannedRead } from "../engine/index.ts";
import type { Connection } from "./connection.ts";
import { namesOf } from "./mirror.ts";
import { ask, KEYS_PER_LOOKUP } from "./questions.ts";
import type { Question } from "./sync-state.ts";

// An entry that comes from a shared tier must be checked before it is served. If the mirror is old, or does not reach
// back to the entry, that takes a round trip. Asking while the tier is read hides it.
//
// The lease is not taken in advance. That would save a miss one round trip, but cost each hit in the tier two writes.

/** After this many lookups in advance that no entry needed, there are no more until an entry needs one again. */
const MAX_UNUSED_LOOKUPS = 3;
/** A larger read is not prepared for. One more round trip is little next to its own work. */
const MAX_KEYS = 1000;
/** A reply can be large, so only the latest are kept. */
const MAX_QUESTIONS = 16;

/** The latest read of a key from the shared tiers. */
interface TierRead {
  startedAt: number;
  /** The tags that were given with the call. */
  tags: readonly string[] | undefined;
  /** The question that looks up the key and those tags meanwhile. */
  question: Question | undefined;
}

/** One namespace's recent reads of the shared tiers. */
export class TierReads {
  readonly #connection: Connection;
  readonly #byKey = new BoundedMap<string, TierRead>(MAX_KEYS);
  readonly #byQuestion = new BoundedMap<Question, TierRead[]>(MAX_QUESTIONS, (reads) => {
    for (const read of reads) read.question = undefined;
  });

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Notes that a read begins, and asks the coordinator what its check will probably need. */
  begin({ keys, tags }: PlannedRead): void {
    const connection = this.#connection;
    const { state, terms } = connection;
    const startedAt = Date.now();
    // With a `maxLag` of 0, a check accepts no reply to a question that was sent before it began.
    const mayAsk = terms.maxLag > 0 && !state.health.isSuspect(startedAt);
    const looksUp = mayAsk && keys.length <= MAX_KEYS && this.#decideToLookUp();
    if (mayAsk && !looksUp && !connection.isCurrent(startedAt)) ask(connection);
    if (keys.length > MAX_KEYS) return;

    for (const batch of chunks(keys, KEYS_PER_LOOKUP)) {
      const read: TierRead = { startedAt, tags, question: undefined };
      for (const key of batch) this.#byKey.set(key, read);
      if (!looksUp) continue;
      // The entries' positions are not known yet, so every rule is wanted.
      read.question = ask(connection, {
        names: batch.flatMap((key) => namesOf(key, { tags })),
        rulesSince: 0,
      });
      this.#byQuestion.getOrCreate(read.question, () => []).push(read);
    }
  }

  /** When the earliest read of these keys began, or `-Infinity` if that is not known. */
  startOf(keys: string[]): number {
    return keys.reduce(
      (earliest, key) => Math.min(earliest, this.#byKey.get(key)?.startedAt ?? -Infinity),
      Infinity,
    );
  }

  /** The read that brought this entry, unless the entry has tags that the call did not mention. */
  readThatForesaw({ key, contents: { tags = [] } }: EntryToCheck): TierRead | undefined {
    const read = this.#byKey.get(key);
    // @safeguard early-lookup-has-every-tag
    const hasKnownTags = tags.every((tag) => read?.tags?.includes(tag));
    return hasKnownTags ? read : undefined;
  }

  /** A lookup is wasted if the tier lacks the key, or if the mirror reaches back to the entry. Each one is billed. */
  #decideToLookUp(): boolean {
    const { state } = this.#connection;
    const holdsWholeHistory = !state.mirror.isInDoubt && state.mirror.floor === 0;
    if (holdsWholeHistory) return false;
    // Joining a lookup that has not been sent yet costs nothing more.
    if (state.question?.names.size && state.question.sentAt === undefined) return true;
    if (state.unusedLookups >= MAX_UNUSED_LOOKUPS) return false;
    state.unusedLookups++;
    return true;
  }
}
