import { BoundedMap } from "../../src/contract/bounded-map.ts";
import { sharedByCopies } from "../../src/contract/copies.ts";
import type { CacheError } from "../../src/contract/error.ts";
import type { Result } from "../../src/contract/result.ts";
import type { Entry } from "../../src/contract/store.ts";
import { withTimeout } from "../../src/contract/timeouts.ts";
import type { Inner } from "../wrap.ts";

// The queue holds an item for each key on which the store may be wrong, and reads take the item's word.
// An item leaves only when the store has confirmed it and no older write can still land on top of it.

/** A write that has gone to the store. */
export interface Send {
  done: Promise<unknown>;
  /** Nobody waits for it past this. */
  deadline: number;
  isAnswered: boolean;
  /** True once something later has stopped waiting for it, so that it may land on top of that. */
  isOvertaken?: boolean;
}

/** What one key should hold. An item is replaced, not changed, so work on an older one can tell. */
export interface Item {
  /** Any request can flush the item through this, also when the one that queued it is dead. */
  readonly store: Inner;
  /** Its keyspace and namespace. The items of one lane can go in one call. */
  readonly lane: string;
  readonly namespace: string;
  readonly key: string;
  /** `undefined`: what the store holds is outdated and has to be removed. */
  readonly entry: Entry<unknown> | undefined;
  /** From then on the entry is too old to write, as another isolate may have removed the key since. */
  readonly expires: number;
  /** The writes of this key that may still land, its own included. */
  sends: Send[];
  isSent?: boolean;
  /** True if a caller removed the key. Its removal then has to reach as far as `remove` does, not just as a write. */
  readonly isRemoved?: boolean;
}

/** One pass over the queue. */
export interface Flush {
  startAt: number;
  timeout: number;
  /** Set once it has started. It never rejects, so a rejection means that its request is dead. */
  work?: Promise<Result<void>>;
  /** Past this it is taken for dead. */
  deadline?: number;
  result?: Result<void>;
  /** Whether `backgroundWork` has given it to someone. */
  isWatched?: boolean;
}

/** The writes that wait for one backend. All its keyspaces share it, so that one bound covers every tenant. */
export interface Queue {
  items: Map<string, Item>;
  running?: Flush | undefined;
  next?: Flush | undefined;
  /** The failure of a flush that ended before anyone asked for it. */
  unreported?: CacheError | undefined;
}

/** A write without an answer this long after its deadline has died with its request. */
const SEND_LIFETIME = 30_000;

const MAX_IN_USE = 1000;
/** The queues that hold items, each under itself. Those of dead requests are never emptied, hence the bound. */
const inUse = () => sharedByCopies("write-queues-in-use.1", () => new BoundedMap<Queue, Queue>(MAX_IN_USE));

export function queueOf(store: Inner): Queue {
  // A removal through one copy of the package must cancel a write that another copy has queued.
  const queuesOf = sharedByCopies("write-queues.1", () => new WeakMap<object, Queue[]>());
  const identity = store.identity ?? store;
  const queues = queuesOf.get(identity) ?? [];
  if (!queues.length) queuesOf.set(identity, queues);
  const depth = store.depth ?? 0;
  queues[depth] ??= { items: new Map() };
  return queues[depth];
}

export const laneOf = ({ keyspace = "" }: Inner, namespace: string): string =>
  `${keyspace.length},${namespace.length},${keyspace}${namespace}`;

export const unanswered = (item: Item | undefined): Send[] =>
  item?.sends.filter((send) => !send.isAnswered && Date.now() < send.deadline + SEND_LIFETIME) ?? [];

/** Puts an item last in the queue, in place of its key's present one. */
export function put(queue: Queue, fields: Omit<Item, "sends">): Item {
  const { items } = inUse().getOrCreate(queue, () => queue);
  const id = fields.lane + fields.key;
  const item = { ...fields, sends: unanswered(items.get(id)) };
  items.delete(id);
  items.set(id, item);
  return item;
}

export const isCurrent = ({ items }: Queue, item: Item): boolean => items.get(item.lane + item.key) === item;

/** Lets the store speak for these keys again, except where something newer has been queued. */
export function release(queue: Queue, confirmed: Item[]): void {
  for (const item of confirmed) if (isCurrent(queue, item)) queue.items.delete(item.lane + item.key);
  if (!queue.items.size) inUse().delete(queue);
}

/** What a read of an item's key gives. */
export function entryOf({ entry, expires }: Item): Entry<unknown> | undefined {
  return entry && Date.now() < Math.min(expires, entry.staleUntil) ? entry : undefined;
}

/**
 * A client that is rebuilt per request has a new queue each time, and nothing shows which of them lead to
 * one backend. So a removal cancels what `select` picks in every queue for a store of this name. Each then
 * removes the key through its own store, so that another backend has a miss and not an older value.
 */
export function cancelElsewhere(store: Inner, select: (queue: Queue) => Item[]): Item[] {
  const own = queueOf(store);
  return [...inUse().keys()].flatMap((queue) =>
    (queue === own ? [] : select(queue))
      .filter((item) => item.store.name === store.name && item.store.depth === store.depth)
      .map((item) => (item.isSent ? item : put(queue, { ...item, entry: undefined, isRemoved: true }))),
  );
}

/**
 * Cancels the writes of `items`, waits for those on their way and those of `others`, and then runs `removal`. The
 * keys read as misses from the start, and go on doing so if it fails or a write is still without an answer.
 */
export async function erase(
  queue: Queue,
  items: Item[],
  removal: () => Promise<unknown>,
  others: Item[] = [],
): Promise<void> {
  const blanks = items.map((item) => put(queue, { ...item, entry: undefined }));
  const sends = [...new Set([...blanks, ...others].flatMap(unanswered))];
  const wait = sends.reduce((latest, send) => Math.max(latest, send.deadline), 0) - Date.now();
  if (wait > 0)
    await withTimeout<unknown>(Promise.allSettled(sends.map((send) => send.done)), wait, () => {});
  for (const send of sends) send.isOvertaken = true;
  const certain = blanks.filter((item) => !unanswered(item).length);
  await removal();
  release(queue, certain);
}
