import { chunks } from "../contract/chunks.ts";
import type { LogPosition } from "../contract/envelope.ts";
import { failure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { KEY_CHANGED, RULE, TAG_INVALIDATED } from "../engine/index.ts";
import type { Link } from "./link.ts";
import { spell } from "./spelling.ts";

const CHANGES_PER_EXCHANGE = 1000;
const MAX_RULE_LENGTH = 4096;
const MAX_QUEUES = 10_000;

/**
 * Records changes, and gives the position of each. Two changes of one key are recorded in the order of
 * their calls, so that the later `set` has the higher stamp and is written last. An invalidation
 * comes after every `set` that was called before it, any of which it may select.
 */
export function record(link: Link, changes: string[]): Promise<Result<LogPosition[]>> {
  if (changes.some((change) => change[0] === RULE && change.length > MAX_RULE_LENGTH)) {
    return Promise.resolve({
      err: failure("limit", "With a coordinator, a selector may take 4,096 characters at most"),
    });
  }
  const { queues } = link.shared;
  const turn = ++link.shared.turns;
  const now = Date.now();
  // Those of dead requests are never finished.
  if (queues.size > MAX_QUEUES) {
    for (const [change, { last }] of queues) if (now > (last?.deadline ?? 0)) queues.delete(change);
  }
  const spelled = changes.map((change) => (change[0] === RULE ? change : spell(change)));
  const batches = chunks(spelled, CHANGES_PER_EXCHANGE);
  const isWide = changes.some((change) => change[0] === TAG_INVALIDATED || change[0] === RULE);
  const joined = spelled.map((change) => {
    const queue = queues.get(change) ?? { sent: 0 };
    queues.set(change, queue);
    return queue;
  });
  // @safeguard changes-keep-their-order
  const rivals = isWide
    ? [...queues].flatMap(([change, queue]) => (change[0] === KEY_CHANGED ? queue : []))
    : joined;
  const earlier = [...new Set(rivals.flatMap(({ last }) => last ?? []))];
  const turnAt = earlier.reduce((latest, { deadline }) => Math.max(latest, deadline), now);

  async function run(): Promise<Result<LogPosition[]>> {
    if (turnAt > now) {
      const outcomes = await withTimeout(
        Promise.allSettled(earlier.map(({ done }) => done)),
        turnAt - now,
        () => [],
      );
      // In an outage, a queue of writes would otherwise time out one after the other.
      for (const outcome of outcomes)
        if (outcome.status === "fulfilled" && outcome.value.err) return outcome.value;
    }
    for (const queue of rivals) queue.sent = Math.max(queue.sent, turn);
    const stamps: LogPosition[] = [];
    for (const batch of batches) {
      const { val: reply, err } = await link.exchange({ record: [...new Set(batch)] });
      if (err) return { err };
      stamps.push(...batch.map(() => ({ epoch: reply.epoch, seq: reply.seq })));
    }
    // After a stall or a jump of the clock, a later one may have stopped waiting and been recorded first.
    // @safeguard overtaken-set-fails
    const wasOvertaken = joined.some(({ sent }) => sent > turn);
    return wasOvertaken
      ? { err: failure("coordinator_failed", "The coordinator was so slow that a later change went ahead") }
      : { val: stamps };
  }

  const recording = {
    deadline: turnAt + batches.length * link.scope.settings.storeTimeout + 100,
    done: run().then((result) => {
      for (const change of spelled) if (queues.get(change)?.last === recording) queues.delete(change);
      return result;
    }),
  };
  for (const queue of joined) queue.last = recording;
  return recording.done;
}
