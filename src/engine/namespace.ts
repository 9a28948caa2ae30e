import type { CacheEvent } from "../contract/api.ts";
import { guardDerived } from "../contract/derived.ts";
import type { CacheError } from "../contract/error.ts";
import type { Immediate, Store } from "../contract/store.ts";
import type { GivenLoader, Window } from "./arguments.ts";
import { type Context, PendingWork } from "./context.ts";
import type { FlightResults } from "./finding.ts";
import type { FleetLog, InvalidationLog } from "./invalidation/log.ts";
import { type IsolateState, isolateStateOf } from "./isolate-state.ts";
import type { Flight } from "./key-state.ts";
import type { Schema } from "./policies/schema.ts";

/** A namespace's options, checked, with their defaults, and in milliseconds. `NamespaceOptions` explains each. */
export interface Settings {
  stores: Store[];
  fresh: Window;
  stale: Window;
  staleIfError: number;
  notFound: number;
  refreshAhead: number;
  recheckAfter: number;
  softTimeout: number;
  sliding: { maxAge: number; growth: number } | undefined;
  jitter: number;
  version: string | number | undefined;
  schema: Schema<unknown> | undefined;
  storeTimeout: number;
  loadTimeout: number;
  coordinator: FleetMember | undefined;
  onError: ((err: CacheError) => unknown) | undefined;
  onEvent: ((event: CacheEvent) => unknown) | undefined;
}

/** What a namespace takes as its `coordinator`: one of the classes of `cairn-cache/fleet`. */
export interface FleetMember {
  /** Called by the engine; not for applications. */
  join(ns: BoundNamespace): FleetLog;
  /** Called by the engine; not for applications. It is the function of `load-in-turn.ts`. */
  loadInTurn(ns: BoundNamespace, flights: Flight[], loader: GivenLoader): Promise<FlightResults>;
}

/**
 * A namespace's settings, bound to the name that `createCache` gave it and to a context for background work. Every
 * function of the engine takes one, as `ns`. It may last for one request only; what lasts longer is in `isolate`.
 */
export interface BoundNamespace {
  /** Its key in `createCache`. */
  readonly name: string;
  /** What the stores know it as: the name and the version. */
  storedAs: string;
  /** Tells it from the other namespaces in `isolate`. */
  readonly id: string;
  readonly settings: Settings;
  /** The tiers, fastest first. A tier's number is its place in this list. */
  readonly stores: Store[];
  /** Reads the first tier without waiting, if it is in memory. */
  readonly memory: Immediate | undefined;
  /** Copies a value, if one of the tiers was given the `clone` option. */
  readonly clone: ((value: unknown) => unknown) | undefined;
  /** How many milliseconds the last read of each tier took. */
  readonly readTimes: number[];
  readonly isolate: IsolateState;
  fleet: FleetLog | undefined;
  /** Takes the place of the namespace's own log, for a view that puts more conditions on its entries. */
  log: InvalidationLog | undefined;
  /** Whether reads give entries that have dependencies. That is safe only where something checks them. See `dependencies/tracker.ts`. */
  allowsDependentEntries: boolean;
  readonly ctx: Context | undefined;
  /** Its background work, which `await using` waits for. */
  pending: PendingWork | undefined;
}

export function bindNamespace(name: string, settings: Settings, ctx: Context | undefined): BoundNamespace {
  const stores = settings.stores.map(guardDerived);
  const first = stores[0];
  const storedAs = storedNameOf(name, settings.version);
  // Stores on one `Map` or client hold different entries if their keyspaces differ, as those of two tenants do.
  const keyspace = first?.keyspace ? `${first.keyspace.length}:${first.keyspace}` : "";
  const ns: BoundNamespace = {
    name,
    storedAs,
    // The lengths show where each part ends, so that no two pairs of a namespace and a key are spelled alike.
    id: `${keyspace}${storedAs.length},${storedAs}`,
    settings,
    stores,
    // Values from a tier that others can write to must pass the schema, which may take time.
    memory: settings.schema && !first?.isLocal ? undefined : first?.immediate,
    clone: cloneOf(stores),
    readTimes: [],
    isolate: isolateStateOf(first?.identity ?? first ?? settings),
    fleet: undefined,
    log: undefined,
    allowsDependentEntries: false,
    ctx,
    pending: undefined,
  };
  ns.fleet = settings.coordinator?.join(ns);
  return ns;
}

function storedNameOf(name: string, version: Settings["version"]): string {
  const escaped = /[%@]/.test(name) ? name.replace(/[%@]/g, encodeURIComponent) : name;
  return version === undefined ? escaped : `${escaped}@${version}`;
}

function cloneOf(stores: Store[]): BoundNamespace["clone"] {
  for (const store of stores) if (store.immediate?.clone) return store.immediate.clone;
}

/** The log of the namespace's invalidations, if it has a coordinator or has ever been invalidated. */
export const ownLogOf = (ns: BoundNamespace): InvalidationLog | undefined =>
  ns.fleet ?? ns.isolate.logs.find(ns.id);

/** The log that the namespace's entries are checked against. Without one, they are all valid. */
export const invalidationLogOf = (ns: BoundNamespace): InvalidationLog | undefined => ns.log ?? ownLogOf(ns);

/** The number of the first tier that other isolates can see too, or -1. */
export const firstSharedTier = (ns: BoundNamespace): number => ns.stores.findIndex((store) => !store.isLocal);

export function pendingWorkOf(ns: BoundNamespace): PendingWork {
  ns.pending ??= new PendingWork();
  return ns.pending;
}
