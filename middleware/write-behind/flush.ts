import { failure } from "../../src/contract/error.ts";
import type { Result } from "../../src/contract/result.ts";
import { withTimeout } from "../../src/contract/timeouts.ts";
import { drain } from "./drain.ts";
import type { Flush, Queue } from "./queue.ts";

// One flush runs at a time, and one more may be due. No flush has an owner that others depend on: every
// request that waits for it has a timer of its own, and the first whose timer fires starts it.

/** A flush takes two timeouts at most, for its writes and its removals. After a third it is dead. */
export const TIMEOUTS_A_FLUSH = 3;

/** A flush that is past its deadline gets this long. If the process was frozen, its answers are waiting. */
const LAST_CHANCE = 10;

/** The result of a flush that has started, or `undefined` if it died with its request. */
async function resultOf(flush: Flush): Promise<Result<void> | undefined> {
  if (flush.result) return flush.result;
  const wait = Math.max((flush.deadline as number) - Date.now(), LAST_CHANCE);
  return withTimeout(flush.work, wait, () => undefined).catch(() => undefined);
}

function start(queue: Queue, flush: Flush): void {
  const { timeout } = flush;
  queue.next = undefined;
  queue.running = flush;
  flush.deadline = Date.now() + TIMEOUTS_A_FLUSH * timeout;
  flush.work = drain({ queue, timeout, again: () => schedule(queue, 0, timeout) }).then((result) => {
    flush.result = result;
    if (queue.running === flush) queue.running = undefined;
    if (!flush.isWatched) queue.unreported ??= result.err;
    return result;
  });
}

/** Waits until a flush is due and the one before it is over, and starts it unless another request has. */
async function startWhenDue(queue: Queue, flush: Flush): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, Math.max(flush.startAt - Date.now(), 0)));
  if (queue.next === flush && queue.running) await resultOf(queue.running);
  if (queue.next === flush) start(queue, flush);
}

/** Sees to it that a flush starts within `delay`, or else as soon as the running one is over. */
export function schedule(queue: Queue, delay: number, timeout: number): Flush {
  const now = Date.now();
  queue.next ??= { startAt: Infinity, timeout };
  const flush = queue.next;
  // One that is overdue may have lost its timer with the request that set it.
  if (now + delay < flush.startAt || flush.startAt < now) {
    flush.startAt = Math.min(flush.startAt, now + delay);
    startWhenDue(queue, flush);
  }
  return flush;
}

/** Sees a flush through. If it dies, one more removes the keys whose writes it left in doubt. */
export async function watch(queue: Queue, flush: Flush, tier: string, mends = true): Promise<Result<void>> {
  flush.isWatched = true;
  if (!flush.work) await startWhenDue(queue, flush);
  const result = await resultOf(flush);
  if (result) return result;
  if (queue.running === flush) {
    queue.running = undefined;
    if (mends) await watch(queue, schedule(queue, 0, flush.timeout), tier, false);
  }
  return { err: failure("store_timeout", `A flush to the ${tier} store did not finish`, "", tier) };
}
