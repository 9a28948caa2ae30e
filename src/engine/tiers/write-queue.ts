/** A write that has been queued, and that its store has not answered yet. */
export interface UnansweredWrite {
  /** By this time it has died with its request. */
  deadline: number;
  /**
   * Set for a rewrite, which changes an entry's deadlines but not its value: the key's `writeCount` when it began.
   * Until the key is written again, the tier has the right value with or without it.
   */
  writeCountAtRewrite: number | undefined;
}

/** The writes of one key to one tier. Each is given a turn, and they are sent in the order of their turns. */
export interface WriteQueue {
  /** Tells the tier from the others. */
  readonly name: string;
  /** The last turn that was given out. */
  lastQueued: number;
  /** The last turn that was sent to the store. */
  lastSent: number;
  /** Settles when the store answers the write with the last turn. The next write waits for it. */
  lastWrite: Promise<unknown> | undefined;
  unanswered: readonly UnansweredWrite[];
}

export const newWriteQueue = (name: string): WriteQueue => ({
  name,
  lastQueued: 0,
  lastSent: 0,
  lastWrite: undefined,
  unanswered: [],
});

/** Makes it look as if a later write had gone ahead of all those that are unanswered. */
export function markOvertaken(queue: WriteQueue): void {
  queue.lastSent = ++queue.lastQueued;
}
