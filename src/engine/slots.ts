import type { Entry } from "../contract/store.ts";
import type { Flight } from "./flights.ts";
import { type Lane, overtake } from "./lanes.ts";
import type { BoundNamespace, IsolateState } from "./scope.ts";

/** All that is going on with one key in this isolate. */
export interface Slot {
  /** Its scope's id, and that followed by its key. */
  prefix: string;
  id: string;
  key: string;
  /** How many calls, flights and writes hold it, and when the last one came. */
  holders: number;
  heldAt: number;
  /** Counts the writes, so that a call can tell whether one came while it waited. */
  version: number;
  /** What the last write or backfill put there; `undefined` after a removal. */
  latest: Entry<unknown> | undefined;
  /** Counts the flights. Those up to number `fence` are older than the last write, and write nothing. */
  launched: number;
  fence: number;
  /** The flights that may be joined. */
  read: Flight | undefined;
  load: Flight | undefined;
  /** The last load that wrote nothing, such as one that failed. It answers the calls that it overlapped. */
  landed: Flight | undefined;
  /** By `laneName`. */
  lanes: Map<string, Lane> | undefined;
}

/** Longer than a Workers request can go on after its client has left. */
const ABANDONED_AFTER = 120_000;

/**
 * Keeps only the slots that are held, and not by a request that died. Doing so once as many again have
 * been made costs a constant for each key, and far less than deleting each from a long-lived `Map`.
 */
function sweep(state: IsolateState, now: number): void {
  const kept = new Map<string, Slot>();
  for (const slot of state.slots.values()) {
    if (!slot.holders) continue;
    if (now < Math.max(slot.heldAt + ABANDONED_AFTER, slot.load?.deadline ?? 0)) kept.set(slot.id, slot);
    else {
      supersede(slot, undefined);
      overtake(slot);
    }
  }
  state.slots = kept;
  state.untilSweep = kept.size + 32;
}

/** Every slot that may be held. */
export const slotsOf = ({ slots, newest }: IsolateState) => [...slots.values(), ...(newest ? [newest] : [])];

/**
 * The slot of a key. Each `hold` is paired with a `release`. Calls that do not overlap only ever use
 * `newest`, which spares them hashing an id.
 */
export function hold({ state, id: prefix }: BoundNamespace, key: string, now: number): Slot {
  const { slots, newest } = state;
  const id = prefix + key;
  let slot = newest?.key === key && newest.prefix === prefix ? newest : slots.size && slots.get(id);
  if (!slot) {
    if (newest?.holders) slots.set(newest.id, newest);
    if (slots.size && --state.untilSweep < 0) sweep(state, now);
    slot = {
      prefix,
      id,
      key,
      holders: 0,
      heldAt: now,
      version: 0,
      latest: undefined,
      launched: 0,
      fence: 0,
      read: undefined,
      load: undefined,
      landed: undefined,
      lanes: undefined,
    };
    state.newest = slot;
  }
  slot.holders++;
  slot.heldAt = now;
  return slot;
}

/** An idle slot stays until the next sweep, but holds no value. */
export function release(slot: Slot): void {
  if (!--slot.holders) slot.latest = slot.landed = undefined;
}

/**
 * Notes a write. Flights that began before it still answer their callers, but nobody else. A fill is
 * as old as its flight, which is `fence`, so a younger load goes on.
 */
export function supersede(slot: Slot, latest: Entry<unknown> | undefined, fence = slot.launched): void {
  slot.version++;
  slot.latest = latest;
  slot.fence = fence;
  slot.read = slot.landed = undefined;
  if (slot.load && slot.load.number <= fence) slot.load = undefined;
}
