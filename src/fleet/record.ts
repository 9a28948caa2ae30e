import { chunks } from "../contract/chunks.ts";
import type { LogPosition } from "../contract/envelope.ts";
import { failure } from "../contract/error.ts";
import { mergePerTick } from "../contract/per-tick.ts";
import type { Result } from "../contract/result.ts";
import { isRule } from "../engine/index.ts";
import type { Connection } from "./connection.ts";
import { longestWait } from "./health.ts";
import type { Reply } from "./history.ts";
import { reportFullHistory } from "./limits.ts";
import { storedName } from "./stored-names.ts";

const CHANGES_PER_EXCHANGE = 1000;
const MAX_RULE_LENGTH = 4096;

/** Records one namespace's changes in its history. */
export class Recorder {
  readonly #connection: Connection;
  /** Changes that are ready in the same tick have no order among them, so they may share a position. */
  readonly #sendMerged = mergePerTick(
    async (lists: string[][]) => {
      const result = await this.#send(lists.flat());
      return lists.map(() => result);
    },
    { most: CHANGES_PER_EXCHANGE, sizeOf: (changes) => changes.length },
  );

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Gives the position of each change. Changes that fail are kept, to be sent again with a later exchange. */
  async record(changes: string[]): Promise<Result<LogPosition[]>> {
    if (changes.some((change) => isRule(change) && change.length > MAX_RULE_LENGTH)) {
      return { err: failure("limit", "With a coordinator, a selector may take 4,096 characters at most") };
    }
    const { state, terms } = this.#connection;
    const stored = changes.map((change) => (isRule(change) ? change : storedName(change)));
    const batches = chunks(stored, CHANGES_PER_EXCHANGE);
    const timeLimit = batches.length * longestWait(terms.timeout);
    const result = await state.changeQueue.run(changes, timeLimit, () => this.#sendAll(batches));
    if (result.err) state.unsent.keep(stored);
    return result;
  }

  async #sendAll(batches: string[][]): Promise<Result<LogPosition[]>> {
    const positions: LogPosition[] = [];
    for (const batch of batches) {
      const { val: reply, err } = await this.#sendMerged(batch);
      if (err) return { err };
      positions.push(...batch.map(() => ({ epoch: reply.epoch, seq: reply.seq })));
    }
    return { val: positions };
  }

  async #send(changes: string[]): Promise<Result<Reply>> {
    const connection = this.#connection;
    const { state } = connection;
    const hadRoom = state.historyFloor === 0;
    // Earlier failures go in the same exchange. Sent after it, they would drop the value of a `set` that it records.
    const resent = state.unsent.take(CHANGES_PER_EXCHANGE - changes.length);
    const result = await connection.exchange({ record: [...new Set([...resent, ...changes])] });
    if (result.err) state.unsent.keep(resent);
    else if (hadRoom && result.val.floor > 0) reportFullHistory(connection);
    return result;
  }
}
