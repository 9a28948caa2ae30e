import { sharedByCopies } from "../../contract/copies.ts";
import type { LogPosition } from "../../contract/envelope.ts";
import type { HostLoad } from "../host-cache.ts";

// Within a process, Next.js gives a request the result of a `"use cache"` call that is under way, without asking the
// handler. A page that began after an invalidation can so be made from a call that began before it. Such a page must
// count as being as old as the call. Nothing tells which pages joined a call, but each has all of the call's tags.

/** Only the calls that end during a render matter to it, so a short memory will do. */
const MAX_CALLS = 1000;

/** A call during which the log of changes moved on. */
interface OvertakenCall {
  tags: readonly string[];
  position: LogPosition;
  endedAt: number;
}

const calls = () => sharedByCopies("next-calls.1", (): OvertakenCall[] => []);

const isBehind = (position: LogPosition, other: LogPosition) =>
  position.epoch !== other.epoch || (position.seq ?? 0) < (other.seq ?? 0);

/** Notes that a call has ended which began at `position`. The log stands at `present`. */
export function noteEndOfCall(tags: readonly string[], position: LogPosition, present: LogPosition): void {
  if (!isBehind(position, present)) return;
  if (calls().push({ tags, position, endedAt: Date.now() }) > MAX_CALLS) calls().shift();
}

/** The load of a value with these tags, at the position of the oldest call that it may have joined. */
export function withJoinedCalls(load: HostLoad, tags: readonly string[]): HostLoad {
  let { position } = load;
  for (const call of calls()) {
    const mayBeJoined = call.endedAt >= load.startedAt && call.tags.every((tag) => tags.includes(tag));
    if (mayBeJoined && isBehind(call.position, position)) position = call.position;
    // No position is older than one in a log that has been lost.
    if (position.epoch !== load.position.epoch) break;
  }
  return { ...load, position };
}
