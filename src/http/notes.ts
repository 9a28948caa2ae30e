import type { Store } from "../contract/store.ts";

/** About how many characters the notes of one cache may take. */
const BUDGET = 2 ** 21;
const OVERHEAD = 200;

/**
 * What an isolate has learned about URLs, in bounded memory. A note saves a read or a wait; losing one
 * costs a miss at worst. Notes are plain data, since they pass from one Workers request to the next.
 */
export class Notes {
  readonly #held = new Map<string, [note: unknown, size: number]>();
  #size = 0;

  get<TNote>(key: string): TNote | undefined {
    return this.#held.get(key)?.[0] as TNote | undefined;
  }

  set<TNote>(key: string, note: TNote): TNote {
    const size = OVERHEAD + key.length + JSON.stringify(note).length;
    this.delete(key);
    if (this.#size + size > BUDGET) {
      // A tenth at a time, because finding the oldest member of a Map means skipping the deleted ones.
      for (const oldest of this.#held.keys()) {
        if (this.#size + size < BUDGET * 0.9) break;
        this.delete(oldest);
      }
    }
    this.#held.set(key, [note, size]);
    this.#size += size;
    return note;
  }

  delete(key: string): void {
    this.#size -= this.#held.get(key)?.[1] ?? 0;
    this.#held.delete(key);
  }

  clear(): void {
    this.#held.clear();
    this.#size = 0;
  }
}

const byIdentity = new WeakMap<object, Map<string, Notes>>();

/** The notes of a cache. Like flights, they hang on its first store, and so outlive a handler. */
export function notesOf(first: Store, name: string): Notes {
  const identity = first.identity ?? first;
  const key = `${name.length},${name}${first.keyspace ?? ""}`;
  const all = byIdentity.get(identity) ?? new Map<string, Notes>();
  const notes = all.get(key) ?? new Notes();
  byIdentity.set(identity, all.set(key, notes));
  return notes;
}
