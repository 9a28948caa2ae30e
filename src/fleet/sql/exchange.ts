import type { Statement } from "../../../stores/sql/statement.ts";
import { type Blocker, type Exchange, isWrite, MAX_DELTA, type Position, type Reply } from "../history.ts";
import { type Line, queryOf, writesOf } from "./statements.ts";
import { CREATE_TABLES } from "./tables.ts";

/** Runs `writes`, if any, and then `query` as one transaction. It gives the `line` of each row. */
export type Transact = (writes: Statement[], query: Statement) => string[] | Promise<string[]>;

/** The reply in the rows, or `undefined` if the history has to start anew first. */
function replyOf(rows: string[], request: Exchange): Reply | undefined {
  const delta: Position[] = [];
  const found: Position[] = [];
  let head: Pick<Reply, "epoch" | "seq" | "floor" | "leaseEndedAgo"> | undefined;
  let blocker: Blocker | undefined;
  for (const row of rows) {
    const line: Line = JSON.parse(row);
    if (line[0] === "head") {
      const [, epoch, seq, floor, leaseEndedAgo] = line;
      head = { epoch, seq, floor, leaseEndedAgo: leaseEndedAgo ?? undefined };
    } else if (line[0] === "blocker") {
      const [, holder, seq, ms, key] = line;
      blocker = { holder, seq, ms, key };
    } else {
      const [kind, change, seq] = line;
      (kind === "delta" ? delta : found).push([change, seq]);
    }
  }

  const isSameEpoch = head?.epoch === request.epoch;
  const wasRolledBack = head && isSameEpoch && request.since > head.seq;
  if (!head || wasRolledBack) return undefined;
  const canFollow =
    isSameEpoch && request.since >= head.floor && delta.length <= (request.maxDelta ?? MAX_DELTA);
  return { ...head, delta: canFollow ? delta : undefined, found, blocker };
}

/**
 * One exchange with a history in SQLite. It is one transaction, which only reads unless there is a change
 * or a lease in it. When that finds a table or the history missing, a second one makes them.
 */
export async function exchange(transact: Transact, history: string, request: Exchange): Promise<Reply> {
  const query = queryOf(history, request);
  try {
    const writes = isWrite(request) ? writesOf(history, request) : [];
    const reply = replyOf(await transact(writes, query), request);
    if (reply) return reply;
  } catch (thrown) {
    if (!/no such (table|index)/.test(`${thrown}`)) throw thrown;
  }
  const writes = [...CREATE_TABLES.map((sql) => () => sql), ...writesOf(history, request)];
  return replyOf(await transact(writes, query), request) as Reply;
}
