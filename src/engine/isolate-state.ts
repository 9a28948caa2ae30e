import type { CacheEvent } from "../contract/api.ts";
import { BoundedMap } from "../contract/bounded-map.ts";
import { sharedByCopies } from "../contract/copies.ts";
import { LocalLogs } from "./invalidation/local-logs.ts";
import { KeyStates } from "./key-state.ts";

/** For how many keys an isolate remembers that their loads are failing. */
const MAX_PAUSED_KEYS = 10_000;

/** A pause in the loads of a key whose last load failed. */
export interface Pause {
  length: number;
  endsAt: number;
}

/** A call of `clear` that is under way. By its deadline it has finished, or died with its request. */
export interface RunningClear {
  namespaceId: string;
  deadline: number;
}

/**
 * All that the engine remembers from one request to the next. A cache may be rebuilt on every request, so this
 * hangs on what the user keeps: the `Map`, client or binding behind a namespace's first store.
 */
export class IsolateState {
  readonly keys = new KeyStates();
  readonly pauses = new BoundedMap<string, Pause>(MAX_PAUSED_KEYS);
  /** The invalidations of the namespaces that have no coordinator. */
  readonly logs = new LocalLogs();
  readonly clears = new Set<RunningClear>();
  /** Hears what every namespace does, once other entries depend on one of them. See `dependents-log.ts`. */
  onEvent: ((namespaceId: string, event: CacheEvent) => void) | undefined;
}

// A removal through one copy of the package must reach the loads of the others. The number is the version of
// `IsolateState` and of all that it holds.
const states = sharedByCopies("states.2", () => new WeakMap<object, IsolateState>());

export function isolateStateOf(identity: object): IsolateState {
  let state = states.get(identity);
  if (!state) {
    state = new IsolateState();
    states.set(identity, state);
  }
  return state;
}
