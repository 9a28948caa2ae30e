import { BoundedMap } from "../contract/bounded-map.ts";
import { sharedByCopies } from "../contract/copies.ts";
import type { LogPosition } from "../contract/envelope.ts";
import type { BoundNamespace } from "../engine/index.ts";

/** For how many keys an isolate remembers a load. Forgetting one costs a second load at worst. */
const MAX_KEYS = 10_000;
/** How long nobody waits for a key after its load ended without a value. Varnish calls this "hit-for-miss". */
const NO_WAITING_FOR = 60_000;

/** The one load of a key that the other callers in this isolate wait for. */
export interface RunningLoad {
  ended: Promise<void>;
  /** If it has not ended by then, it has died with its request. */
  deadline: number;
}

/** What an isolate remembers of one host's namespace. A host may build its cache anew for each request. */
export interface HostState {
  running: BoundedMap<string, RunningLoad>;
  /** The keys whose last load gave no value, and until when that counts. */
  fruitlessUntil: BoundedMap<string, number>;
  /** The start of the first log that this isolate met. Under a later log, the build's values are unchecked. */
  seedPosition: LogPosition | undefined;
}

export function hostStateOf({ isolate: state, id }: BoundNamespace): HostState {
  const all = sharedByCopies("hosts.1", () => new WeakMap<object, BoundedMap<string, HostState>>());
  const byNamespace = all.get(state) ?? new BoundedMap<string, HostState>(MAX_KEYS);
  all.set(state, byNamespace);
  return byNamespace.getOrCreate(id, () => ({
    running: new BoundedMap(MAX_KEYS),
    fruitlessUntil: new BoundedMap(MAX_KEYS),
    seedPosition: undefined,
  }));
}

/** Makes later callers wait for a load of `key`, until `end` is called. */
export function announceLoad({ running }: HostState, key: string, deadline: number) {
  let wake = () => {};
  const ended = new Promise<void>((resolve) => {
    wake = resolve;
  });
  const load: RunningLoad = { ended, deadline };
  running.set(key, load);
  function end(): void {
    if (running.get(key) === load) running.delete(key);
    wake();
  }
  return { load, end };
}

export function runningLoadOf({ running }: HostState, key: string): RunningLoad | undefined {
  const load = running.get(key);
  return load && Date.now() < load.deadline ? load : undefined;
}

/** A host stores nothing for a failed render or a fetch that gave 404, and it will probably do the same next time. */
export function noteFruitless({ fruitlessUntil }: HostState, key: string): void {
  fruitlessUntil.set(key, Date.now() + NO_WAITING_FOR);
}

export const isFruitless = ({ fruitlessUntil }: HostState, key: string): boolean =>
  Date.now() < (fruitlessUntil.get(key) ?? 0);
