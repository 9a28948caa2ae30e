/** `setTimeout` fires at once when it is given more than this. */
const LONGEST_TIMER = 2 ** 31 - 1;
/** A timer that fires no later than this has not been held up. */
const USUAL_LATENESS = 2;
/** How often a timeout is put off because the process was held up. The limit keeps an overloaded one moving. */
const MAX_EXTENSIONS = 3;
/** More promise steps than a store that answers at once takes, with any stack of wrappers around it. */
const STEPS_OF_A_READY_ANSWER = 200;

/**
 * Waits for `work`, but no longer than `ms`. After that it gives what `onTimeout` returns. The work is not stopped.
 *
 * An answer that is waiting beats the timer. When a frozen or blocked process runs again, its overdue timers fire
 * before it looks at its sockets, so the time that it lost is given back to the work.
 *
 * On Workers, the timer is also what lets a request wait for another request's promise without being ended as hung.
 */
export function withTimeout<TValue>(
  work: TValue | PromiseLike<TValue>,
  ms: number,
  onTimeout: () => TValue,
): Promise<TValue> {
  return new Promise((resolve, reject) => {
    let isOver = false;
    let timer: ReturnType<typeof setTimeout> | undefined;

    function startTimer(delay: number, extensionsLeft: number): void {
      if (isOver) return;
      const dueAt = Date.now() + delay;
      timer = setTimeout(() => onTimer(Date.now() - dueAt, extensionsLeft), Math.min(delay, LONGEST_TIMER));
    }

    async function onTimer(lateness: number, extensionsLeft: number): Promise<void> {
      if (lateness > USUAL_LATENESS && extensionsLeft)
        return startTimer(Math.min(lateness, ms), extensionsLeft - 1);
      // Fake timers can jump ahead in the middle of work that needs no time at all.
      for (let step = 0; step < STEPS_OF_A_READY_ANSWER && !isOver; step++) await undefined;
      if (isOver) return;
      isOver = true;
      resolve(onTimeout());
    }

    function stopTimer(): void {
      isOver = true;
      if (timer === undefined) return;
      // Node then keeps its list of timers of this length for the next call, which is much cheaper than a new one.
      (timer as { unref?(): unknown }).unref?.();
      clearTimeout(timer);
    }

    Promise.resolve(work).then(
      (value) => {
        stopTimer();
        resolve(value);
      },
      (thrown) => {
        stopTimer();
        reject(thrown);
      },
    );
    // Work that is done already settles first, and so never pays for a timer.
    Promise.resolve().then(() => startTimer(ms, MAX_EXTENSIONS));
  });
}

/** Waits until all of `promises` have settled, but no longer than `ms`. It never rejects. */
export const waitForAll = (promises: unknown[], ms: number): Promise<unknown> =>
  withTimeout<unknown>(Promise.allSettled(new Set(promises)), ms, () => {});
