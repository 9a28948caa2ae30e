/** How a wait ended. */
export const FULFILLED = 0;
const REJECTED = 1;
export const LATE = 2;
type Ending = typeof FULFILLED | typeof REJECTED | typeof LATE;

/**
 * Calls `end` once, a tick later at the soonest: with what `work` gave or threw, or after `ms`.
 *
 * The timer is also what lets a Workers request wait on another's promise without being ended as hung.
 */
export function watch(work: unknown, ms: number, end: (how: Ending, outcome?: unknown) => void): void {
  let isOver = false;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const once = (how: Ending, outcome?: unknown) => {
    if (isOver) return;
    isOver = true;
    // Node keeps the list of timers of one length, which is dear to make, if the last was unreferenced.
    (timer as { unref?(): unknown } | undefined)?.unref?.();
    if (timer) clearTimeout(timer);
    end(how, outcome);
  };
  Promise.resolve(work).then(
    (value) => once(FULFILLED, value),
    (thrown) => once(REJECTED, thrown),
  );
  // A timer is dear next to work that is done already, so it is set one tick later.
  Promise.resolve().then(() => {
    if (!isOver) timer = setTimeout(() => once(LATE), Math.min(ms, 2 ** 31 - 1));
  });
}

/** What `call` returns. If it throws, that is taken for a rejection. */
export function outcomeOf(call: () => unknown): unknown {
  try {
    return call();
  } catch (thrown) {
    return Promise.reject(thrown);
  }
}

/** Waits for `work`, at most `ms`; after that it gives what `late` returns. See `watch`. */
export const withTimeout = <TValue>(work: TValue | PromiseLike<TValue>, ms: number, late: () => TValue) =>
  new Promise<TValue>((resolve, reject) =>
    watch(work, ms, (how, outcome) =>
      how === REJECTED ? reject(outcome) : resolve(how === LATE ? late() : (outcome as TValue)),
    ),
  );
