import { failure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { KEY_CHANGED, KEY_EXPIRED } from "../engine/index.ts";

// Requests to a coordinator can overtake each other, but an isolate's changes must take effect in the order of their
// calls. So a change waits for the earlier ones that it could be confused with:
//
//   - A change of a key waits for the last change of that key. The later `set` then has the higher position.
//   - An invalidation by tag or rule waits for every earlier change of a key, since it may select any of them.
//
// The request that made an earlier change may have died, so every wait has a deadline.

/** How many keys and changes are waited on before the queue looks for those of dead requests. */
const FIRST_SWEEP = 10_000;

/** Something that later changes wait for. */
interface Pending {
  done: Promise<Result<unknown>>;
  deadline: number;
}

interface KeyQueue {
  last: Pending | undefined;
  /** The turn of the latest change of this key that has been sent. */
  sentTurn: number;
}

const isAboutKey = (change: string) => change[0] === KEY_CHANGED || change[0] === KEY_EXPIRED;

/** Waits for all of `earlier`, and gives the first failure among them. */
function allOf(earlier: Pending[], now: number): Pending | undefined {
  const deadline = earlier.reduce((latest, pending) => Math.max(latest, pending.deadline), now);
  if (deadline === now) return undefined;
  const results = withTimeout(Promise.all(earlier.map(({ done }) => done)), deadline - now, () => []);
  return { deadline, done: results.then((all) => all.find(({ err }) => err) ?? { val: undefined }) };
}

/** Puts one isolate's changes to one history in order. The work grows only with the number of changes. */
export class ChangeQueue {
  #turns = 0;
  readonly #byKey = new Map<string, KeyQueue>();
  /** The unfinished changes of keys that were called after the last invalidation. */
  readonly #sinceInvalidation = new Set<Pending>();
  /** What the last invalidation is waiting for. It stands for all the changes of keys before it. */
  #beforeInvalidation: Pending | undefined;
  #sentInvalidationTurn = 0;
  #sweepAt = FIRST_SWEEP;

  /**
   * Calls `send` when it is the turn of these changes.
   *
   * @param timeLimit How long `send` takes at most. It must not reject.
   */
  run<TValue>(changes: string[], timeLimit: number, send: () => Promise<Result<TValue>>) {
    const now = Date.now();
    this.#sweep(now);
    // @safeguard changes-keep-their-order
    const keys = changes.filter(isAboutKey).map((change) => change.slice(1));
    const isInvalidation = keys.length < changes.length;
    const queues = keys.map((key) => this.#queueOf(key));
    const earlier = isInvalidation ? this.#allKeyChanges(now) : this.#lastChangesOf(queues, now);

    const done = this.#sendInTurn(earlier, queues, isInvalidation, send).then((result) => {
      this.#sinceInvalidation.delete(pending);
      for (const key of keys) if (this.#byKey.get(key)?.last === pending) this.#byKey.delete(key);
      return result;
    });
    const pending: Pending = { done, deadline: (earlier?.deadline ?? now) + timeLimit };
    for (const queue of queues) queue.last = pending;
    if (keys.length) this.#sinceInvalidation.add(pending);
    return done;
  }

  async #sendInTurn<TValue>(
    earlier: Pending | undefined,
    queues: KeyQueue[],
    isInvalidation: boolean,
    send: () => Promise<Result<TValue>>,
  ): Promise<Result<TValue>> {
    const turn = ++this.#turns;
    const err = earlier && (await earlier.done).err;
    // In an outage, a queue of changes would otherwise time out one after the other.
    if (err) return { err };

    for (const queue of queues) queue.sentTurn = Math.max(queue.sentTurn, turn);
    if (isInvalidation) this.#sentInvalidationTurn = Math.max(this.#sentInvalidationTurn, turn);
    const result = await send();

    // After a stall or a jump of the clock, a later change may have stopped waiting and been recorded first.
    // @safeguard overtaken-set-fails
    const wasOvertaken = queues.some(({ sentTurn }) => Math.max(sentTurn, this.#sentInvalidationTurn) > turn);
    if (result.err || !wasOvertaken) return result;
    return {
      err: failure("coordinator_failed", "The coordinator was so slow that a later change went ahead"),
    };
  }

  #queueOf(key: string): KeyQueue {
    const queue = this.#byKey.get(key) ?? { last: undefined, sentTurn: 0 };
    this.#byKey.set(key, queue);
    return queue;
  }

  #lastChangesOf(queues: KeyQueue[], now: number): Pending | undefined {
    return allOf([...new Set(queues.flatMap(({ last }) => last ?? []))], now);
  }

  #allKeyChanges(now: number): Pending | undefined {
    const earlier = [...this.#sinceInvalidation];
    this.#sinceInvalidation.clear();
    if (this.#beforeInvalidation) earlier.push(this.#beforeInvalidation);
    const all = allOf(earlier, now);
    this.#beforeInvalidation = all;
    all?.done.then(() => {
      if (this.#beforeInvalidation === all) this.#beforeInvalidation = undefined;
    });
    return all;
  }

  /** Forgets the changes of dead requests, which never finish. */
  #sweep(now: number): void {
    const size = () => this.#byKey.size + this.#sinceInvalidation.size;
    if (size() < this.#sweepAt) return;
    for (const [key, { last }] of this.#byKey) if (!last || now > last.deadline) this.#byKey.delete(key);
    for (const pending of this.#sinceInvalidation) {
      if (now > pending.deadline) this.#sinceInvalidation.delete(pending);
    }
    this.#sweepAt = Math.max(2 * size(), FIRST_SWEEP);
  }
}
