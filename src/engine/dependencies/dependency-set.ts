import type { Dependency, LogPosition } from "../../contract/envelope.ts";
import type { InvalidationLog } from "../invalidation/log.ts";
import { contentsAt } from "./check-dependency.ts";

/** How many inner entries one entry can name. They are all looked up in one request to a coordinator. */
const MAX_ENTRIES = 128;
/** How many characters their keys and tags may take, since they are stored with the value. */
const MAX_CHARACTERS = 16_384;

/** An inner entry, and a position of its namespace's log at which it is known to have been valid. */
export interface InnerEntry {
  key: string;
  tags: readonly string[] | undefined;
  position: LogPosition;
}

/** What was read from one namespace. */
interface Reads {
  /** It is missing for a namespace that only an inner entry depends on, and that cannot be found here. */
  log: InvalidationLog | undefined;
  entries: Map<string, InnerEntry>;
  /** Set once the entries have been given up, and any change in the namespace after this position counts. */
  wholeSince: LogPosition | undefined;
}

/** The entries that one load has read, by namespace, in bounded memory. */
export class DependencySet {
  readonly #byNamespace = new Map<string, Reads>();
  #count = 0;
  #characters = 0;

  get isEmpty(): boolean {
    return !this.#byNamespace.size;
  }

  /** @param allowsExpired Whether the reader knew that the entry had been expired, and used it all the same. */
  add(namespace: string, log: InvalidationLog | undefined, given: InnerEntry, allowsExpired: boolean): void {
    const reads = this.#readsOf(namespace, log);
    const entry = { ...given, position: latestValidPosition(log, given, allowsExpired) };
    if (reads.wholeSince) {
      reads.wholeSince = earlierOf(reads.wholeSince, entry.position);
      return;
    }
    const first = reads.entries.get(entry.key);
    if (first) {
      // The key may have had another value, with other tags, when it was first read. The load may have used both.
      this.#forget(first);
      entry.position = earlierOf(latestValidPosition(log, first, false), entry.position);
      if (first.tags) entry.tags = [...new Set([...first.tags, ...(entry.tags ?? [])])];
    }
    reads.entries.set(entry.key, entry);
    this.#count++;
    this.#characters += charactersIn(entry);
    while (this.#count > MAX_ENTRIES || this.#characters > MAX_CHARACTERS) this.#giveUpLargest();
  }

  /** Adds what an inner entry depends on, so that the outer entry can be checked without fetching any other. */
  addInherited(dependency: Dependency, log: InvalidationLog | undefined, allowsExpired: boolean): void {
    const { namespace, entries, epoch, seq } = dependency;
    const position = { epoch, seq };
    if (!entries) this.#dependOnWhole(this.#readsOf(namespace, log), position);
    for (const { key, tags } of entries ?? [])
      this.add(namespace, log, { key, tags, position }, allowsExpired);
  }

  /** The stored form. It has one position for each namespace: the latest at which all that was read was valid. */
  toDependencies(): Dependency[] {
    return [...this.#byNamespace].map(([namespace, { log, entries, wholeSince }]) => {
      const all = [...entries.values()];
      const { epoch, seq = 0 } =
        wholeSince ?? all.map((each) => latestValidPosition(log, each, false)).reduce(earlierOf);
      // Members that would be `undefined` stay out, so that the envelope is plain JSON.
      const dependency: Dependency = epoch === undefined ? { namespace, seq } : { namespace, epoch, seq };
      if (!wholeSince)
        dependency.entries = all.map(({ key, tags }) => (tags?.length ? { key, tags } : { key }));
      return dependency;
    });
  }

  #readsOf(namespace: string, log: InvalidationLog | undefined): Reads {
    const reads = this.#byNamespace.get(namespace) ?? { log, entries: new Map(), wholeSince: undefined };
    this.#byNamespace.set(namespace, reads);
    return reads;
  }

  #giveUpLargest(): void {
    const sizeOf = ({ entries }: Reads) =>
      this.#count > MAX_ENTRIES
        ? entries.size
        : [...entries.values()].reduce((sum, each) => sum + charactersIn(each), 0);
    const largest = [...this.#byNamespace.values()].reduce((most, each) =>
      sizeOf(each) > sizeOf(most) ? each : most,
    );
    this.#dependOnWhole(largest);
  }

  #dependOnWhole(reads: Reads, since?: LogPosition): void {
    const entries = [...reads.entries.values()];
    const positions = entries.map((entry) => latestValidPosition(reads.log, entry, false));
    reads.wholeSince = positions.concat(since ?? [], reads.wholeSince ?? []).reduce(earlierOf);
    for (const entry of entries) this.#forget(entry);
    reads.entries.clear();
  }

  #forget(entry: InnerEntry): void {
    this.#count--;
    this.#characters -= charactersIn(entry);
  }
}

const charactersIn = ({ key, tags = [] }: InnerEntry) =>
  tags.reduce((sum, tag) => sum + tag.length, key.length);

/**
 * The log's present position if no change up to there names the entry, and otherwise the entry's own. A late position
 * is cheap to check. An entry that has changed keeps its early one, which is what makes the outer entry invalid.
 */
function latestValidPosition(
  log: InvalidationLog | undefined,
  entry: InnerEntry,
  allowsExpired: boolean,
): LogPosition {
  const { key, tags, position } = entry;
  const validity = log?.lastKnown(key, contentsAt(position, tags));
  // @safeguard changed-dependency-keeps-its-position
  if (!log || !(validity === "valid" || (validity === "expired" && allowsExpired))) return position;
  const present = log.position();
  return present.epoch === position.epoch && (present.seq ?? 0) > (position.seq ?? 0) ? present : position;
}

/** Positions in two epochs cannot be compared. They give a position without an epoch, which no log vouches for. */
function earlierOf(first: LogPosition, second: LogPosition): LogPosition {
  if (first.epoch !== second.epoch) return {};
  return (first.seq ?? 0) <= (second.seq ?? 0) ? first : second;
}
