import { chunks } from "../../src/contract/chunks.ts";
import { attempt, Ok, type Result } from "../../src/contract/result.ts";
import type { Entry } from "../../src/contract/store.ts";
import { withTimeout } from "../../src/contract/timeouts.ts";
import type { CodecOptions } from "../base/codec.ts";
import { ListableStore } from "../base/listable-store.ts";
import type { Row } from "../base/text-store.ts";
import type { Statement } from "./statement.ts";
import { sweepsAfter } from "./sweep.ts";
import { tableOf } from "./table-name.ts";

/** The options of every SQL store. */
export interface SqlOptions extends CodecOptions {
  /** `table` or `schema.table`, quoted or not. It is created when it is missing. Default: `"cache"`. */
  tableName?: string | undefined;
}

/** A selected row. Every query here names its columns so: the key, and one value. */
export type Selected = { k: string; v: string };

/** A row as `read` gives it. */
export type Held = [payload: string, freshUntil: number, staleUntil: number];

/** D1's limit for one statement. */
const MAX_PARAMETERS = 100;
const PAGE_ROWS = 500;
const STEP_TIMEOUT = 10_000;
/** Sorts after any name that shares its start, because a namespace takes 128 bytes at most. */
const LAST = /* @__PURE__ */ "\u{10ffff}".repeat(33);

// The libSQL client spends more on a column than on the lookup, so three travel as one text. That also makes
// `intMode` irrelevant. `min` empties a blob, because the embedded client aborts on text that is not UTF-8.
const HELD = "format('%!.20g %!.20g %s',freshUntil,staleUntil,min(value,x''))v";

function heldIn({ v: text }: Selected): Held {
  const first = text.indexOf(" ");
  const second = text.indexOf(" ", first + 1);
  return [text.slice(second + 1), Number(text.slice(0, first)), Number(text.slice(first, second))];
}

/** A deadline as an integer that every client can bind and read. The payload keeps the exact one. */
const columnOf = (deadline: number) => Math.ceil(Math.max(0, Math.min(deadline, 8.64e15)));

/** The column decides. The payload only adds what rounding took from it. */
const deadlineOf = (column: number, exact: number) => (columnOf(exact) === column ? exact : column);

/** A store in one SQLite table. A backend supplies `execute`. */
export abstract class SqlStore<TNamespace extends string, TValue> extends ListableStore<TNamespace, TValue> {
  /** The client or binding. */
  readonly identity: object;
  /** The table's name. */
  readonly keyspace: string;
  readonly #table: string;
  #step: Promise<Result<unknown>> | undefined;

  constructor(options: SqlOptions, identity: object) {
    super(options, Infinity);
    this.identity = identity;
    this.keyspace = options.tableName || "cache";
    this.#table = options.tableName ? tableOf(options.tableName) : "cache";
  }

  /** Runs one or more statements in one round trip, and gives all their rows. */
  protected abstract execute(statements: Statement[], writes?: boolean): Promise<Selected[]>;

  /** The table is taken to exist until the database says otherwise, so there is nothing to remember. */
  #run(statements: Statement[], writes?: boolean): Promise<Selected[]> {
    return this.execute(statements, writes).catch(async (thrown) => {
      if (!/no such table/.test(thrown)) throw thrown;
      const create = () =>
        `CREATE TABLE IF NOT EXISTS ${this.#table}(key TEXT PRIMARY KEY,value TEXT NOT NULL,freshUntil INTEGER NOT NULL,staleUntil INTEGER NOT NULL)`;
      await this.execute([create], true);
      return this.execute(statements, writes);
    });
  }

  protected async read(names: string[]): Promise<(Held | undefined)[]> {
    const from = `${HELD} FROM ${this.#table} WHERE key`;
    if (names.length < 2) {
      // The usual read saves the key's column, too.
      const [row] = await this.#run([(bind) => `SELECT ${from}=${bind(names[0] as string)}`]);
      return [row && heldIn(row)];
    }
    const rows = await this.#run(
      chunks(names, MAX_PARAMETERS).map((some) => (bind) => `SELECT key k,${from} IN(${some.map(bind)})`),
    );
    const held = new Map(rows.map((row) => [row.k, heldIn(row)]));
    return names.map((name) => held.get(name));
  }

  protected override payloadOf([payload]: Held): string {
    return payload;
  }

  protected override decode(
    [payload, freshUntil, staleUntil]: Held,
    name: string,
  ): Entry<unknown> | undefined {
    const entry = super.decode(payload, name);
    return (
      entry && {
        value: entry.value,
        freshUntil: deadlineOf(freshUntil, entry.freshUntil),
        staleUntil: deadlineOf(staleUntil, entry.staleUntil),
      }
    );
  }

  protected async write(rows: Row[]): Promise<void> {
    await this.#run(
      chunks(rows, MAX_PARAMETERS / 4).map(
        (some) => (bind) =>
          `REPLACE INTO ${this.#table}(key,value,freshUntil,staleUntil) VALUES${some.map(
            (row) =>
              `(${[row.name, row.payload, columnOf(row.freshUntil), columnOf(row.staleUntil)].map(bind)})`,
          )}`,
      ),
      true,
    );
    // No step waits for another, so one that dies with its request holds up nothing.
    const sweeps = sweepsAfter(rows.length, this.identity, this.#table);
    if (sweeps.length) this.#step = attempt(this.name, "", () => this.#run(sweeps, true));
  }

  protected delete(names: string[]): Promise<unknown> {
    return this.#run(
      chunks(names, MAX_PARAMETERS).map(
        (some) => (bind) => `DELETE FROM ${this.#table} WHERE key IN(${some.map(bind)})`,
      ),
      true,
    );
  }

  // Prefixes are ranges: LIKE ignores case, skips the index, and takes only 50 bytes on D1.

  protected override async deletePrefix(prefix: string): Promise<void> {
    await this.#run(
      [(bind) => `DELETE FROM ${this.#table} WHERE key>${bind(prefix)} AND key<${bind(prefix + LAST)}`],
      true,
    );
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    for (let after: string | undefined = prefix; after !== undefined; ) {
      const from: string = after;
      // @unkey/cache may have left keys with a NUL. They come back cut short, and would stall the paging.
      const rows = await this.#run([
        (bind) =>
          `SELECT key k FROM ${this.#table} WHERE key>${bind(from)} AND key<${bind(prefix + LAST)} AND NOT instr(key,x'00') ORDER BY key LIMIT ${PAGE_ROWS}`,
      ]);
      yield rows.map((row) => row.k);
      after = rows[PAGE_ROWS - 1]?.k;
    }
  }

  /** Deletes every dead row, and counts them. It reads the whole table; writes prune in small steps. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", async () => {
      const dead = `FROM ${this.#table} WHERE staleUntil<=${Date.now()}`;
      // Counted first, because a write to a libSQL file tells nothing of what it changed.
      const [count] = await this.#run([() => `SELECT count(*) v ${dead}`]);
      await this.#run([() => `DELETE ${dead}`], true);
      return Number(count?.v);
    });
  }

  /** The pruning step that a write has begun, if any. Each is handed out once. */
  backgroundWork(): Promise<Result<unknown>> | undefined {
    const step = this.#step;
    this.#step = undefined;
    // If this store outlives requests, the step may be that of one that has died.
    return step && withTimeout(step, STEP_TIMEOUT, Ok);
  }
}
