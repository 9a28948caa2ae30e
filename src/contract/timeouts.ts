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
    const wait: Wait<TValue> = { ms, onTimeout, resolve, isOver: false, timer: undefined };
    Promise.resolve(work).then(
      (value) => {
        end(wait);
        resolve(value);
      },
      (thrown) => {
        end(wait);
        reject(thrown);
      },
    );
    // Work that is done already settles first, and so never pays for a timer.
    Promise.resolve().then(() => wait.isOver || startTimer(wait, ms, MAX_EXTENSIONS));
  });
}

interface Wait<TValue> {
  ms: number;
  onTimeout(): TValue;
  resolve(value: TValue): void;
  isOver: boolean;
  timer: ReturnType<typeof setTimeout> | undefined;
}

function startTimer<TValue>(wait: Wait<TValue>, delay: number, extensionsLeft: number): void {
  const dueAt = Date.now() + delay;
  const onTimer = async () => {
    const lateness = Date.now() - dueAt;
    if (lateness > USUAL_LATENESS && extensionsLeft)
      return startTimer(wait, Math.min(lateness, wait.ms), extensionsLeft - 1);
    // Fake timers can jump ahead in the middle of work that needs no time at all.
    for (let step = 0; step < STEPS_OF_A_READY_ANSWER && !wait.isOver; step++) await undefined;
    if (!wait.isOver) wait.resolve(wait.onTimeout());
  };
  wait.timer = setTimeout(onTimer, Math.min(delay, LONGEST_TIMER));
}

function end(wait: Wait<unknown>): void {
  wait.isOver = true;
  if (wait.timer === undefined) return;
  // Node then keeps its list of timers of this length for the next call, which is much cheaper than a new one.
  (wait.timer as { unref?(): unknown }).unref?.();
  clearTimeout(wait.timer);
}

/** Waits until all of `promises` have settled, but no longer than `ms`. It never rejects. */
export const waitForAll = (promises: unknown[], ms: number): Promise<unknown> =>
  withTimeout<unknown>(Promise.allSettled(new Set(promises)), ms, () => {});
