/**
 * As `Promise.all`, but a failure waits for the rest. A write that is still on its way when its call
 * has returned could land after the next removal.
 */
export const settle = <T>(work: Promise<T>[]): Promise<T[]> =>
  Promise.allSettled(work).then(() => Promise.all(work));
