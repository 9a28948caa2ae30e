import type { CacheError } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import type { Store } from "../../contract/store.ts";
import { waitForAll } from "../../contract/timeouts.ts";
import type { KeyState } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";
import { awaitStore } from "./backlog.ts";
import { callStore } from "./store-call.ts";
import { newWriteQueue, type UnansweredWrite, type WriteQueue } from "./write-queue.ts";

// Two writes of one key that are sent together may reach the store in either order, and a removal could then be
// undone by the write that was called before it. So each write waits for the one before it.
//
// It waits no longer than `storeTimeout`, or a store that hangs would hold up every later removal. A write that was
// overtaken in this way may still arrive, and put its old value back. Until it is answered, reads therefore take the
// key's latest entry instead of asking that tier, and when it is answered, the latest entry is written again.

/** A write that is not answered after this long is taken to have died with its request. */
const WRITE_LIFETIME = 60_000;

/** One call, or several side by side, that write some keys to one tier. */
export interface TierWrite {
  states: KeyState[];
  send(store: Store): Promise<Result<unknown>>;
  /** Hears that the store has answered. `overtaken` has the keys for which a later write was sent meanwhile. */
  onAnswer(overtaken: KeyState[], isPastDeadline: boolean): void;
  /** See `UnansweredWrite.writeCountAtRewrite`. */
  writeCountAtRewrite?: number;
}

/** One key's place in its queue. */
interface Place {
  state: KeyState;
  queue: WriteQueue;
  number: number;
}

/** Sends a write once the earlier writes of its keys to that tier have been answered. Gives its failure, if any. */
export async function writeInTurn(
  ns: BoundNamespace,
  tier: number,
  write: TierWrite,
): Promise<CacheError | undefined> {
  const store = ns.stores[tier] as Store;
  const { storeTimeout } = ns.settings;
  const key = write.states[0]?.key ?? "";
  const unanswered: UnansweredWrite = {
    deadline: Date.now() + WRITE_LIFETIME,
    writeCountAtRewrite: write.writeCountAtRewrite,
  };
  const queueName = queueNameOf(ns, tier);
  const places = write.states.map((state) => enqueue(state, queueName, unanswered));
  const ready = earlierWrites(places, storeTimeout);

  async function sendWhenReady(): Promise<Result<unknown>> {
    if (ready) await ready;
    for (const { queue, number } of places) queue.lastSent = Math.max(queue.lastSent, number);
    const result = await callStore(store, key, () => write.send(store));
    const overtaken = places.filter(({ queue, number }) => queue.lastSent > number).map(({ state }) => state);
    write.onAnswer(overtaken, Date.now() >= unanswered.deadline);
    for (const place of places) dequeue(ns, place, unanswered);
    return result;
  }

  const answer = sendWhenReady();
  for (const { queue } of places) queue.lastWrite = answer;
  // The store's time starts when the write is sent.
  await ready;
  return (await awaitStore(store, "write", key, places.length, answer, storeTimeout)).err;
}

function enqueue(state: KeyState, queueName: string, write: UnansweredWrite): Place {
  state.holders++;
  let queue = state.writeQueues.find(({ name }) => name === queueName);
  // `push` would reserve room for many more members, which adds up in a write of 100,000 keys.
  if (!queue) {
    queue = newWriteQueue(queueName);
    state.writeQueues = state.writeQueues.concat(queue);
  }
  queue.unanswered = queue.unanswered.filter(({ deadline }) => deadline > Date.now()).concat(write);
  return { state, queue, number: ++queue.lastQueued };
}

function dequeue(ns: BoundNamespace, { state, queue, number }: Place, write: UnansweredWrite): void {
  queue.unanswered = queue.unanswered.filter((other) => other !== write);
  if (queue.lastQueued === number || !queue.unanswered.length) queue.lastWrite = undefined;
  ns.isolate.keys.release(state);
}

/** Resolves when the writes before these places have been answered, or after `ms`. Gives nothing if there are none. */
function earlierWrites(places: Place[], ms: number): Promise<unknown> | undefined {
  const earlier = places.map(({ queue }) => queue.lastWrite);
  return earlier.some(Boolean) ? waitForAll(earlier, ms) : undefined;
}

/**
 * What a tier's queue is known by. A store that is rebuilt per request may have no identity, and two namespaces may
 * have it at different depths. So this is its name, and its place among the tiers of that name.
 */
function queueNameOf({ stores }: BoundNamespace, tier: number): string {
  const name = stores[tier]?.name;
  return `${stores.filter((store, at) => at < tier && store.name === name).length} ${name}`;
}

export const writeQueueOf = (ns: BoundNamespace, state: KeyState, tier: number): WriteQueue | undefined =>
  state.writeQueues.find(({ name }) => name === queueNameOf(ns, tier));

/** Whether the last write of the key to any tier is still under way. */
export const hasUnansweredWrite = (ns: BoundNamespace, state: KeyState): boolean =>
  ns.stores.some((_, tier) => writeQueueOf(ns, state, tier)?.lastWrite);

/** Whether a tier may not show the key's latest entry yet. A read then takes `state.latestEntry` in its place. */
export function isTierBehind(ns: BoundNamespace, state: KeyState, tier: number): boolean {
  const unanswered = writeQueueOf(ns, state, tier)?.unanswered;
  return !!unanswered?.some(
    ({ deadline, writeCountAtRewrite }) => writeCountAtRewrite !== state.writeCount && deadline > Date.now(),
  );
}
