import type { BatchLoad, EntryOptions } from "../../contract/api.ts";
import { contentsOf, type Dependency, type LogPosition } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { type DependencySource, ENTRY_DEPENDENCIES } from "../arguments.ts";
import { obstacleToInvalidation } from "../invalidate.ts";
import type { KeyRead } from "../key-read.ts";
import type { BoundNamespace } from "../namespace.ts";
import type { FindNamespace } from "./dependency-log.ts";
import { DependencySet } from "./dependency-set.ts";
import { logForDependents } from "./dependents-log.ts";

/** Marks a record, so that every copy of the package can tell it from whatever else a storage may hold. */
const IS_RECORD = Symbol.for("cairn-cache.record.1");

/** A read that a loader has begun, and that may have to wait for another load. */
export interface InnerRead {
  ns: BoundNamespace;
  keys: string[];
}

/** What one call of a loader has read through the cache. It is what the `AsyncLocalStorage` holds during that call. */
export class LoadRecord implements DependencySource {
  readonly [IS_RECORD] = true;
  /** The reads that the loader is waiting for. They are followed to find a load that waits for itself. */
  readonly waitingFor = new Set<InnerRead>();
  readonly #read = new DependencySet();
  readonly #find: FindNamespace;
  readonly #load: BatchLoad;
  /** Gives the old value of a key, once the loader has looked at `load.previous`. */
  #previousOf: ((key: string) => unknown) | undefined;
  /** The keys for which the loader has returned that old value itself. */
  readonly #unchanged = new Set<string>();
  #isProvisional = false;

  /** @param load The loader's `load` argument, through which the record reaches the entry. */
  constructor(load: BatchLoad, isBatch: boolean, find: FindNamespace) {
    this.#find = find;
    this.#load = load;
    load.set({ [ENTRY_DEPENDENCIES]: this } as EntryOptions);
    const { previous } = load;
    Object.defineProperty(load, "previous", {
      get: () => {
        this.#previousOf = (key) => (isBatch ? previous.get(key) : previous);
        return previous;
      },
    });
  }

  /**
   * Notes what a read has given the loader.
   *
   * @param before Where the namespace's log stood before the read began.
   */
  add(ns: BoundNamespace, { state: { key }, found: { entry } }: KeyRead, before: LogPosition): void {
    // Another isolate could change such a namespace without this one hearing of it.
    if (obstacleToInvalidation(ns)) this.#load.skip();
    const contents = entry && contentsOf(entry);
    // A coordinator can vouch for an entry only from its own position on. During an outage it may have been served
    // unchecked, so the later position of this read would say too much.
    const position = ns.fleet && contents ? { epoch: contents.epoch, seq: contents.seq } : before;
    const allowsExpired = !!entry && wasExpired(entry);
    this.#read.add(ns.name, logForDependents(ns), { key, tags: contents?.tags, position }, allowsExpired);
    // @safeguard dependencies-are-inherited
    this.#inherit(this.#read, contents?.dependsOn, allowsExpired);
  }

  /** Whether the loader's cache would find this namespace by its name, to check what depends on it. */
  findsByName(ns: BoundNamespace): boolean {
    const found = this.#find(ns.name);
    return found?.isolate === ns.isolate && found.id === ns.id;
  }

  /** Has the entry stored as a stale one, because it was built from a value that should have been refreshed. */
  markAsProvisional(): void {
    this.#isProvisional = true;
  }

  /** Notes what the loader has returned for a key, before a schema or `clone` makes a copy of it. */
  noteValue<TValue>(key: string, value: TValue): TValue {
    if (value === this.#previousOf?.(key)) this.#unchanged.add(key);
    return value;
  }

  /** Called by the engine when it makes the entry of one of the loader's keys. */
  dependenciesOf(key: string, replaced: Entry<unknown> | undefined): Dependency[] | undefined {
    // This comes last, so that no window which the loader has set can undo it.
    if (this.#isProvisional) this.#load.set({ fresh: 0 }, key);
    // A loader that gives the old value back, as after a 304, has built on whatever that value was built from.
    const hasSeenPrevious = this.#previousOf?.(key) !== undefined;
    const isBuiltOnPrevious = hasSeenPrevious && (this.#unchanged.has(key) || this.#read.isEmpty);
    const inherited = isBuiltOnPrevious && replaced ? contentsOf(replaced).dependsOn : undefined;
    if (!inherited) return this.#read.isEmpty ? undefined : this.#read.toDependencies();

    const both = new DependencySet();
    this.#inherit(both, this.#read.toDependencies(), false);
    this.#inherit(both, inherited, true);
    return both.toDependencies();
  }

  #inherit(
    into: DependencySet,
    dependencies: readonly Dependency[] | undefined,
    allowsExpired: boolean,
  ): void {
    for (const dependency of dependencies ?? []) {
      const inner = this.#find(dependency.namespace);
      into.addInherited(dependency, inner && logForDependents(inner), allowsExpired);
    }
  }
}

export const isLoadRecord = (value: unknown): value is LoadRecord =>
  (value as LoadRecord | undefined)?.[IS_RECORD] === true;

/** Whether an entry is stale because of `expire`, and not just because of its age. */
export const wasExpired = (entry: Entry<unknown>): boolean => entry.freshUntil === 0;
