import type { CacheEvent } from "../contract/api.ts";
import { guardDerived } from "../contract/derived.ts";
import type { Contents } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import type { Immediate, Store } from "../contract/store.ts";
import { type Context, Pending, platformWaitUntil } from "./context.ts";
import type { ChangeLog } from "./invalidation/change-log.ts";
import type { FleetLog, InvalidationLog } from "./invalidation/log.ts";
import type { Settings } from "./settings.ts";
import type { Slot } from "./slots.ts";

/** What a namespace takes as its `coordinator`: one of the classes of `cairn-cache/fleet`. */
export interface FleetMember {
  /** Called by the engine; not for applications. */
  join(scope: BoundNamespace): FleetLog;
}

/** What outlives a request. It hangs on the identity of a namespace's first store. */
export interface IsolateState {
  /** The keys that are being read, loaded or written. */
  slots: Map<string, Slot>;
  /** The slot that was made last. It enters `slots` only if it is still held when the next is made. */
  newest: Slot | undefined;
  /** How many more slots are made before the idle ones are dropped. */
  untilSweep: number;
  /** The keys whose refreshes failed: how long the last pause was, and when it ends. */
  backoff: Map<string, [pause: number, retryAt: number]>;
  /** Counts the invalidations of all `logs`. */
  seq: number;
  /** For each namespace that was invalidated without a coordinator. */
  logs?: Map<string, ChangeLog>;
  /** Stands for the logs that were dropped to make room: it knows of no entry from before then. */
  forgotten?: ChangeLog;
  /** The calls of `clear` that are under way. */
  clears?: Set<{ id: string; deadline: number }>;
}

/** A namespace at work: its settings, under a name, for one context. Everything in the engine takes one. */
export interface BoundNamespace {
  /** Its key in `createCache`. */
  name: string;
  /** What the stores know it as: the name and the version. */
  storedAs: string;
  /** Tells it from the other namespaces in `state`, and starts the id of each of its slots. */
  id: string;
  settings: Settings;
  stores: Store[];
  /** The first tier's synchronous side, if hits may come from it unchecked. */
  immediate: Immediate | undefined;
  state: IsolateState;
  fleet: FleetLog | undefined;
  ctx: Context | undefined;
  /** Its background work, for `await using`. */
  pending: Pending | undefined;
}

/**
 * A bundler may make several copies of this module, and a removal through one must reach the others.
 * The number is the version of `IsolateState` and all that it holds.
 */
const STATES = Symbol.for("cairn-cache.states.1");
const realm = globalThis as { [STATES]?: WeakMap<object, IsolateState> };
/** A copy of the reference, because looking on the global object is slow. */
let states: WeakMap<object, IsolateState> | undefined;

export function bindNamespace(name: string, settings: Settings, ctx: Context | undefined): BoundNamespace {
  const { version, schema, coordinator } = settings;
  // Here and not with the settings, because a request uses few of the namespaces that it builds.
  const stores = settings.stores.map(guardDerived);
  const first = stores[0];
  const identity = first?.identity ?? first ?? settings;
  if (!states) {
    states = realm[STATES] ?? new WeakMap();
    realm[STATES] = states;
  }
  let state = states.get(identity);
  if (!state) {
    state = { slots: new Map(), newest: undefined, untilSweep: 0, backoff: new Map(), seq: 0 };
    states.set(identity, state);
  }
  const keyspace = first?.keyspace ?? "";
  const escaped = /[%@]/.test(name) ? name.replace(/[%@]/g, encodeURIComponent) : name;
  const storedAs = version === undefined ? escaped : `${escaped}@${version}`;
  const scope: BoundNamespace = {
    name,
    storedAs,
    id: `${keyspace && `${keyspace.length}:${keyspace}`}${storedAs.length},${storedAs}`,
    settings,
    stores,
    immediate: schema && !first?.isLocal ? undefined : first?.immediate,
    state,
    fleet: undefined,
    ctx,
    pending: undefined,
  };
  scope.fleet = coordinator?.join(scope);
  return scope;
}

/** Where this namespace's invalidations are, if it has had any or has a coordinator. */
export const invalidationLogOf = ({ fleet, state, id }: BoundNamespace): InvalidationLog | undefined =>
  fleet ?? (state.logs && (state.logs.get(id) ?? state.forgotten));

export const isClearing = ({ state, id }: BoundNamespace, now: number) =>
  [...(state.clears ?? [])].some((clear) => clear.id === id && now < clear.deadline);

export function pendingOf(scope: BoundNamespace): Pending {
  scope.pending ??= new Pending();
  return scope.pending;
}

/** Keeps `work`, which never rejects, alive after the response. */
export function keepAlive({ ctx }: BoundNamespace, work: Promise<unknown>): void {
  try {
    if (ctx) {
      ctx.waitUntil(work);
      return;
    }
  } catch {
    // The request of this `ctx` may be over. The present one can still take the work.
  }
  platformWaitUntil(work);
}

/** Keeps `work` alive after the response, and has `await using` wait for it. */
export const inBackground = (scope: BoundNamespace, work: Promise<unknown>) =>
  keepAlive(scope, pendingOf(scope).track(work));

/** Calls a user's listener, which may throw or reject without harm. */
async function tell<T>(listener: (news: T) => unknown, news: T): Promise<void> {
  try {
    await listener(news);
  } catch {
    // There is nobody left to tell.
  }
}

type Unnamed<TEvent> = TEvent extends unknown ? Omit<TEvent, "namespace"> : never;

export function emit({ settings: { onEvent }, name }: BoundNamespace, event: Unnamed<CacheEvent>): void {
  if (onEvent) tell(onEvent, { namespace: name, ...event });
}

/** Reports a failure that no caller sees. */
export function report(scope: BoundNamespace, err: CacheError | undefined): void {
  if (!err) return;
  const { onError } = scope.settings;
  // The failures that opened a circuit were logged. The calls that it refuses would flood the log.
  if (onError || err.code !== "circuit_open") tell(onError ?? console.error, err);
  emit(scope, { type: "error", err });
}

export const rulesOut = (log: InvalidationLog | undefined, key: string, contents: Contents) =>
  (log?.lastKnown(key, contents) ?? "valid") !== "valid";
