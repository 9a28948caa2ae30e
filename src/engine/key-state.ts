import type { LogPosition } from "../contract/envelope.ts";
import type { Result } from "../contract/result.ts";
import type { Entry, Store } from "../contract/store.ts";
import type { EntrySettings } from "./arguments.ts";
import type { Finding } from "./finding.ts";
import { markOvertaken, type WriteQueue } from "./tiers/write-queue.ts";

/** What is going on with one key in this isolate. It exists only while a call, a flight or a write holds it. */
export interface KeyState {
  readonly key: string;
  readonly namespaceId: string;
  /** How many calls, flights and writes hold it, and when the last of them came. */
  holders: number;
  heldAt: number;
  /** Whether its holders were taken to have died with their requests. */
  isAbandoned: boolean;
  /** Counts the writes, so that a call can tell whether one came while it waited. */
  writeCount: number;
  /** What the last write or backfill gave to the tiers. It is `undefined` after a removal. */
  latestEntry: Entry<unknown> | undefined;
  /** Counts the flights, which gives each its number. */
  flightCount: number;
  /** The flights up to this number started before the last write, so they must not store what they bring. */
  lastReplacedFlight: number;
  /** The flights that a caller may join. */
  readFlight: Flight | undefined;
  loadFlight: Flight | undefined;
  /**
   * The last load that ended without storing anything, such as one that failed. A caller that was still reading the
   * tiers at that moment takes its result, as it would have done had it come a little sooner.
   */
  unstoredLoad: Flight | undefined;
  /** One for each tier that has been written to. */
  writeQueues: readonly WriteQueue[];
}

/**
 * Why a loader is called: no tier had the key, a hit was stale or nearly so, or the user called `refresh`.
 */
export type LoadCause = "miss" | "stale" | "forced";

/** A read of the tiers, or a load, of one key. Other callers of that key wait for it instead of repeating it. */
export interface Flight {
  readonly state: KeyState;
  /** Its place among the flights of its key. */
  readonly number: number;
  readonly purpose: "read" | LoadCause;
  /** What the call that started it had found by then. */
  readonly before: Finding;
  /** The tiers of that call. Another namespace of the same name may have other lower tiers. */
  readonly stores: Store[];
  /** If it has not finished by this time, it is taken to have died with its request. */
  readonly deadline: number;
  /** Resolves when `result` is set. It never rejects by itself, so a rejection means that its request is dead. */
  finished: Promise<unknown> | undefined;
  result: Finding | undefined;
  /** Set when its loader is called. */
  load: KeyLoad | undefined;
}

/** What is known of one key's load from the moment that its loader is called. */
export interface KeyLoad {
  /** Where the log of changes stood before the call, so that whatever is invalidated during it counts as later. */
  readonly position: LogPosition | undefined;
  /** How the value is to be stored, if at all. The loader steers this through `load.set` and `load.skip`. */
  entrySettings: EntrySettings;
  isSkipped: boolean;
  /** In a batch, the key's value or failure, as soon as it has one. */
  outcome: Result<unknown> | undefined;
}

/** A flight whose loader has been called. */
export type LoadingFlight = Flight & { load: KeyLoad };

/** Longer than a Workers request can go on after its client has left. */
const ABANDONED_AFTER = 120_000;
/** How many states are made between two sweeps, at least. */
const SWEEP_INTERVAL = 256;

/** The states of the keys that are in use, for all the namespaces that share a first store. */
export class KeyStates {
  readonly #byNamespace = new Map<string, Map<string, KeyState>>();
  #untilSweep = SWEEP_INTERVAL;

  /** The state of a key, made if need be. Each `hold` must be paired with a `release`. */
  hold(namespaceId: string, key: string, now: number): KeyState {
    if (--this.#untilSweep < 0) this.#sweep(now);
    const states = this.of(namespaceId);
    let state = states.get(key);
    if (!state) {
      state = newKeyState(namespaceId, key);
      states.set(key, state);
    }
    state.holders++;
    state.heldAt = now;
    return state;
  }

  release(state: KeyState): void {
    // A state that was taken for abandoned may have a successor by now.
    if (!--state.holders && !state.isAbandoned) this.of(state.namespaceId).delete(state.key);
  }

  /** The keys of one namespace that are in use. */
  of(namespaceId: string): Map<string, KeyState> {
    let states = this.#byNamespace.get(namespaceId);
    if (!states) {
      states = new Map();
      this.#byNamespace.set(namespaceId, states);
    }
    return states;
  }

  /**
   * Drops the namespaces that have no keys in use, and the keys of requests that have died. On Workers a request can
   * end without running its cleanup. The more a sweep keeps, the later the next one comes, so each call pays a constant.
   */
  #sweep(now: number): void {
    this.#untilSweep = SWEEP_INTERVAL;
    for (const [namespaceId, states] of this.#byNamespace) {
      for (const state of states.values()) {
        if (now < Math.max(state.heldAt + ABANDONED_AFTER, state.loadFlight?.deadline ?? 0)) continue;
        // Should a holder turn out to be alive, it no longer hears of writes, so it must not store anything.
        state.isAbandoned = true;
        noteWrite(state, undefined);
        markWritesOvertaken(state);
        states.delete(state.key);
      }
      if (!states.size) this.#byNamespace.delete(namespaceId);
      this.#untilSweep += states.size;
    }
  }
}

const NO_QUEUES: WriteQueue[] = [];

function newKeyState(namespaceId: string, key: string): KeyState {
  return {
    key,
    namespaceId,
    holders: 0,
    heldAt: 0,
    isAbandoned: false,
    writeCount: 0,
    latestEntry: undefined,
    flightCount: 0,
    lastReplacedFlight: 0,
    readFlight: undefined,
    loadFlight: undefined,
    unstoredLoad: undefined,
    writeQueues: NO_QUEUES,
  };
}

/** Tells a key from those of every other namespace on the same first store. */
export const idOf = (state: KeyState): string => state.namespaceId + state.key;

/**
 * Notes that the key has a new entry, or none. The flights that are under way may bring an older value. They still
 * answer the callers that they have, but nobody else may join them, and they store nothing.
 *
 * @param lastReplacedFlight A slow load can finish after `refresh` has started a newer one. Storing the slow load's
 * value must not cancel the newer load, so a load gives its own number here.
 */
export function noteWrite(
  state: KeyState,
  entry: Entry<unknown> | undefined,
  lastReplacedFlight = state.flightCount,
): void {
  state.writeCount++;
  state.latestEntry = entry;
  state.lastReplacedFlight = lastReplacedFlight;
  state.readFlight = undefined;
  state.unstoredLoad = undefined;
  if (state.loadFlight && state.loadFlight.number <= lastReplacedFlight) state.loadFlight = undefined;
}

/** Whether what a flight brings may still be given to the tiers, because no write has replaced it. */
export const mayStore = (flight: Flight): boolean =>
  flight.purpose === "read"
    ? flight.state.readFlight === flight
    : flight.number > flight.state.lastReplacedFlight && !flight.state.isAbandoned;

/** Has each unanswered write of the key followed by a correction, should it reach its tier after all. */
export function markWritesOvertaken(state: KeyState): void {
  for (const queue of state.writeQueues) markOvertaken(queue);
}
