import type { BatchLoad, EntryOptions } from "../../contract/api.ts";
import { BoundedMap } from "../../contract/bounded-map.ts";
import { sharedByCopies } from "../../contract/copies.ts";
import type { LogPosition } from "../../contract/envelope.ts";
import { toCacheError } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import { waitForAll } from "../../contract/timeouts.ts";
import type { GivenLoader } from "../arguments.ts";
import type { KeyRead } from "../key-read.ts";
import type { BoundNamespace } from "../namespace.ts";
import { type ReadCall, type ReadMethod, read } from "../read.ts";
import { cycleFailure } from "./cycles.ts";
import { DependencyLog } from "./dependency-log.ts";
import { logForDependents } from "./dependents-log.ts";
import { isLoadRecord, LoadRecord, wasExpired } from "./load-record.ts";

// `withDependencies` wraps the read path and changes nothing inside it. A loader is run with a `LoadRecord` in the
// user's `AsyncLocalStorage`. A read that finds a record there adds its results to it. The engine stores the record
// with the entry, and a `DependencyLog` checks it whenever the entry is read.

/** The part of an `AsyncLocalStorage` that the cache uses. */
export interface DependencyStorage {
  run<TResult>(store: never, callback: () => TResult): TResult;
  getStore(): unknown;
}

/** How many namespaces from outside a cache are remembered. What depends on a forgotten one is a miss. */
const MAX_OUTSIDERS = 1000;

/**
 * The namespaces that a loader has read although they are not members of its cache, such as a query cache's. An entry
 * names them like any other, so they must be found again by name.
 */
const outsiders = sharedByCopies("outsiders.1", () => new BoundedMap<string, BoundNamespace>(MAX_OUTSIDERS));

/** Lets entries of any cache in this isolate depend on a namespace, even before a loader has read it here. */
export function makeFindable(ns: BoundNamespace): void {
  outsiders.set(ns.name, ns);
}

/** Records and checks the dependencies between the namespaces of one cache. */
export class DependencyTracker {
  readonly #storage: DependencyStorage;
  readonly #memberNamed: (name: string) => BoundNamespace | undefined;
  readonly #recordingMethods = new Map<ReadMethod<unknown>, ReadMethod<unknown>>();

  constructor(storage: DependencyStorage, memberNamed: (name: string) => BoundNamespace | undefined) {
    this.#storage = storage;
    this.#memberNamed = memberNamed;
  }

  readonly find = (name: string): BoundNamespace | undefined =>
    this.#memberNamed(name) ?? outsiders.get(name);

  /** Has a namespace serve entries that have dependencies, for as long as those are valid. */
  attach(ns: BoundNamespace): void {
    ns.log = new DependencyLog(ns, this.find);
    ns.allowsDependentEntries = true;
  }

  /** As the engine's `read`. It also records its results for the load that it is part of, if there is one. */
  read<T>(
    ns: BoundNamespace,
    method: ReadMethod<T>,
    keys: unknown,
    loader?: unknown,
    options?: EntryOptions,
  ): Promise<Result<T>> {
    const record = this.#storage.getStore();
    const recording = this.#withRecordedLoader(method);
    if (!isLoadRecord(record)) return read(ns, recording, keys, loader, options);
    if (!record.findsByName(ns)) makeFindable(ns);
    try {
      return readForLoad(ns, record, method, recording.checkArguments(keys, loader, options));
    } catch (thrown) {
      return Promise.resolve({ err: toCacheError(thrown) });
    }
  }

  /** The method, changed so that each call of its loader gets a record of its own. */
  #withRecordedLoader<T>(method: ReadMethod<T>): ReadMethod<T> {
    let recording = this.#recordingMethods.get(method) as ReadMethod<T> | undefined;
    if (!recording) {
      const checkArguments: ReadMethod<T>["checkArguments"] = (...args) => {
        const { keys, loader } = method.checkArguments(...args);
        return { keys, loader: loader && this.#recorded(loader) };
      };
      recording = { ...method, checkArguments };
      this.#recordingMethods.set(method, recording);
    }
    return recording;
  }

  #recorded(loader: GivenLoader): GivenLoader {
    const load = (keys: never, control: BatchLoad) => {
      const record = new LoadRecord(control, loader.isBatch, this.find);
      return this.#storage.run(record as never, () => runLoader(loader, keys, control, record));
    };
    return { ...loader, load };
  }
}

/**
 * Calls a loader, and shows its values to its record. A query builder's promise starts its work only when it is
 * awaited, so every promise is awaited from here, where the record is in the storage.
 */
async function runLoader(
  loader: GivenLoader,
  keys: string | string[],
  control: BatchLoad,
  record: LoadRecord,
) {
  const asGiven = [keys].flat();
  const result = await loader.load(keys as never, control as never);
  if (!loader.isBatch) return record.noteValue(keys as string, result);

  const started = async (key: unknown, member: unknown) => record.noteValue(`${key}`, await member);
  if (Array.isArray(result)) return result.map((member, at) => started(asGiven[at], member));
  return result instanceof Map
    ? new Map([...result].map(([key, member]) => [key, started(key, member)]))
    : result;
}

/** A read that a loader makes. */
async function readForLoad<T>(
  ns: BoundNamespace,
  record: LoadRecord,
  method: ReadMethod<T>,
  call: ReadCall,
): Promise<Result<T>> {
  const waiting = { ns, keys: call.keys };
  const cycle = call.loader && cycleFailure(record, waiting);
  if (cycle && call.loader?.isForced) return { err: cycle };
  // The key may be cached all the same, as it is during its own background refresh. So the tiers are still read.
  const loader = cycle ? undefined : call.loader;
  if (loader) record.waitingFor.add(waiting);
  try {
    const before = await positionBeforeRead(ns, call);
    let { val: reads, err } = await readKeys(ns, { keys: call.keys, loader });
    // The loader must not build a fresh entry from a value that was expired so that it would be replaced. So unlike
    // other callers, it waits for the refresh that its read has started.
    if (loader && reads && (await waitForRefreshes(ns, reads)))
      ({ val: reads, err } = await readKeys(ns, call));
    if (!reads) return { err } as Result<T>;

    for (const each of reads) record.add(ns, each, before);
    if (loader && reads.some(isExpired)) record.markAsProvisional();
    if (cycle && reads.some(({ found }) => !found.entry)) return { err: cycle };
    return method.resultOf(ns, reads);
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  } finally {
    record.waitingFor.delete(waiting);
  }
}

const READ_KEYS: ReadMethod<KeyRead[]> = {
  givesValue: false,
  checkArguments: (call) => call as ReadCall,
  resultOf: (_ns, reads) => ({ val: reads }),
};

const readKeys = (ns: BoundNamespace, call: ReadCall) => read(ns, READ_KEYS, call);

const isExpired = ({ found: { entry } }: KeyRead) => !!entry && wasExpired(entry);

/** Says whether there were any to wait for. */
async function waitForRefreshes(ns: BoundNamespace, reads: KeyRead[]): Promise<boolean> {
  const expired = reads.filter(isExpired);
  if (!expired.length) return false;
  await waitForAll(
    expired.map(({ state }) => state.loadFlight?.finished),
    ns.settings.loadTimeout,
  );
  return true;
}

/**
 * A key that is not found has no entry to take a position from, so it takes this one. A new isolate has none until it
 * has asked the coordinator. A read with a loader need not wait for that, as its load gives even "not found" an entry.
 */
async function positionBeforeRead(ns: BoundNamespace, { keys, loader }: ReadCall): Promise<LogPosition> {
  const log = logForDependents(ns);
  if (ns.fleet && !loader && log.position().epoch === undefined) {
    await ns.fleet.awaitTurn({ keys, tags: undefined, canUseOthers: false, stillMissing: async () => keys });
  }
  return log.position();
}
