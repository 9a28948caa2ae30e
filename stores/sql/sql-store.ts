import { chunks } from "../../src/contract/chunks.ts";
import { failure } from "../../src/contract/error.ts";
import { attempt, Ok, type Result } from "../../src/contract/result.ts";
import type { Entry } from "../../src/contract/store.ts";
import { withTimeout } from "../../src/contract/timeouts.ts";
import { batchesByBytes, byteLength, inHalves } from "../base/batches.ts";
import type { CodecOptions } from "../base/codec.ts";
import { ListableStore } from "../base/listable-store.ts";
import type { Row } from "../base/text-store.ts";
import { columnOf, deadlineOf, type HeldRow, parseRowText, ROW_TEXT } from "./held-row.ts";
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

/** What statements do: only read, store entries, or make a change that it is harmless to repeat later. */
export type Effect = "read" | "store" | "tidy";

/** D1's limit for one statement. */
const MAX_PARAMETERS = 100;
const PARAMETERS_PER_ROW = 4;
const PAGE_ROWS = 500;
const SWEEP_TIMEOUT_MS = 10_000;
/** Sorts after any name that shares its start, because a namespace takes 128 bytes at most. */
const LAST = /* @__PURE__ */ "\u{10ffff}".repeat(33);
const VALUE_BYTES = "length(CAST(value AS BLOB))";
/** How a libSQL server and D1 refuse a reply or request for its size. */
const TOO_LARGE = /RESPONSE_TOO_LARGE|Response is too large|HTTP status 413|limited to 32MiB/;

/** A store in one SQLite table. A backend supplies `execute`. */
export abstract class SqlStore<TNamespace extends string, TValue> extends ListableStore<TNamespace, TValue> {
  /** The client or binding. */
  readonly identity: object;
  /** The table's name. */
  readonly keyspace: string;
  readonly #table: string;
  readonly #batchBytes: number;
  #sweep: Promise<Result<unknown>> | undefined;

  /** @param batchBytes The most text to put into one request or to ask for in one reply. */
  constructor(options: SqlOptions, identity: object, batchBytes: number) {
    super(options, Infinity);
    this.identity = identity;
    this.#batchBytes = batchBytes;
    this.keyspace = options.tableName || "cache";
    this.#table = options.tableName ? tableOf(options.tableName) : "cache";
    this.shareRequestsOfOneTick();
  }

  /** Runs one or more statements in one round trip, and gives all their rows. */
  protected abstract execute(statements: Statement[], effect: Effect): Promise<Selected[]>;

  /** The table is taken to exist until the database says otherwise, so there is nothing to remember. */
  async #run(statements: Statement[], effect: Effect): Promise<Selected[]> {
    try {
      return await this.execute(statements, effect);
    } catch (thrown) {
      if (TOO_LARGE.test(`${thrown}`)) {
        throw failure("limit", "The database refused a request or reply of this size", "", this.name, thrown);
      }
      if (!/no such table/.test(`${thrown}`)) throw thrown;
    }
    const create = () =>
      `CREATE TABLE IF NOT EXISTS ${this.#table}(key TEXT PRIMARY KEY,value TEXT NOT NULL,freshUntil INTEGER NOT NULL,staleUntil INTEGER NOT NULL)`;
    await this.execute([create], "tidy");
    return this.execute(statements, effect);
  }

  /** Makes a round trip for each batch of items in turn. Halving is for a server with lower limits than usual. */
  async #inBatches<T>(
    items: T[],
    bytesOf: (item: T) => number,
    roundTrip: (batch: T[]) => Promise<Selected[]>,
  ): Promise<Selected[]> {
    const replies: Selected[][] = [];
    for (const batch of batchesByBytes(items, this.#batchBytes, bytesOf)) {
      replies.push(await inHalves(batch, roundTrip));
    }
    return replies.flat();
  }

  protected async read(names: string[]): Promise<(HeldRow | undefined)[]> {
    if (names.length > 1) {
      const texts = await this.#readMany(names);
      return names.map((name) => (texts.has(name) ? parseRowText(texts.get(name) as string) : undefined));
    }
    // The usual read saves the key's column, too.
    const [row] = await this.#run(
      [(bind) => `SELECT ${ROW_TEXT}v FROM ${this.#table} WHERE key=${bind(names[0] as string)}`],
      "read",
    );
    return [row && parseRowText(row.v)];
  }

  /**
   * The size of a reply is not known beforehand. So each row first gets an equal share of it, and a row that
   * is larger gives its size instead. Those rows are then fetched in batches that are known to fit.
   */
  async #readMany(names: string[]): Promise<Map<string, string>> {
    const select = (batch: string[], column: string) =>
      this.#run(
        chunks(batch, MAX_PARAMETERS).map(
          (some) => (bind) => `SELECT key k,${column} v FROM ${this.#table} WHERE key IN(${some.map(bind)})`,
        ),
        "read",
      );
    // A name is sent back with its row, so it counts twice.
    const rows = await this.#inBatches(
      names,
      (name) => 2 * byteLength(name),
      (batch) => {
        const share = Math.floor(this.#batchBytes / batch.length);
        return select(
          batch,
          `CASE WHEN ${VALUE_BYTES}>${share} THEN ${VALUE_BYTES}||'' ELSE ${ROW_TEXT} END`,
        );
      },
    );

    const isSize = ({ v }: Selected) => !v.includes(" ");
    const largeRows = await this.#inBatches(
      rows.filter(isSize),
      ({ k, v }) => byteLength(k) + Number(v),
      (batch) =>
        select(
          batch.map(({ k }) => k),
          ROW_TEXT,
        ),
    );
    return new Map([...rows.filter((row) => !isSize(row)), ...largeRows].map(({ k, v }) => [k, v]));
  }

  protected override payloadOf({ payload }: HeldRow): string {
    return payload;
  }

  protected override decode(
    { payload, freshUntil, staleUntil }: HeldRow,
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
    const replace =
      (some: Row[]): Statement =>
      (bind) => {
        const tuples = some.map(
          (row) =>
            `(${[row.name, row.payload, columnOf(row.freshUntil), columnOf(row.staleUntil)].map(bind)})`,
        );
        return `REPLACE INTO ${this.#table}(key,value,freshUntil,staleUntil) VALUES${tuples}`;
      };
    await this.#inBatches(
      rows,
      ({ name, payload }) => byteLength(name) + byteLength(payload),
      (batch) => this.#run(chunks(batch, MAX_PARAMETERS / PARAMETERS_PER_ROW).map(replace), "store"),
    );
    // No sweep waits for another, so one that dies with its request holds up nothing.
    const sweeps = sweepsAfter(rows.length, this.identity, this.#table);
    if (sweeps.length) this.#sweep = attempt(this.name, "", () => this.#run(sweeps, "tidy"));
  }

  protected delete(names: string[]): Promise<unknown> {
    const remove =
      (some: string[]): Statement =>
      (bind) =>
        `DELETE FROM ${this.#table} WHERE key IN(${some.map(bind)})`;
    return this.#inBatches(names, byteLength, (batch) =>
      this.#run(chunks(batch, MAX_PARAMETERS).map(remove), "tidy"),
    );
  }

  // Prefixes are ranges: LIKE ignores case, skips the index, and takes only 50 bytes on D1.

  protected override async deletePrefix(prefix: string): Promise<void> {
    await this.#run(
      [(bind) => `DELETE FROM ${this.#table} WHERE key>${bind(prefix)} AND key<${bind(prefix + LAST)}`],
      "tidy",
    );
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    let pageRows = PAGE_ROWS;
    for (let after: string | undefined = prefix; after !== undefined; ) {
      const from: string = after;
      // @unkey/cache may have left keys with a NUL. They come back cut short, and would stall the paging.
      const page: Statement = (bind) =>
        `SELECT key k FROM ${this.#table} WHERE key>${bind(from)} AND key<${bind(prefix + LAST)} AND NOT instr(key,x'00') ORDER BY key LIMIT ${pageRows}`;
      const { val: rows, err } = await attempt(this.name, "", () => this.#run([page], "read"));
      if (err) {
        // Very long keys can make a page too large for one reply.
        if (err.code !== "limit" || pageRows === 1) throw err;
        pageRows = Math.ceil(pageRows / 2);
        continue;
      }
      yield rows.map((row) => row.k);
      after = rows[pageRows - 1]?.k;
    }
  }

  /** Deletes every dead row, and counts them. It reads the whole table; writes prune in small steps. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", async () => {
      const dead = `FROM ${this.#table} WHERE staleUntil<=${Date.now()}`;
      // Counted first, because a write to a libSQL file tells nothing of what it changed.
      const [count] = await this.#run([() => `SELECT count(*) v ${dead}`], "read");
      await this.#run([() => `DELETE ${dead}`], "tidy");
      return Number(count?.v);
    });
  }

  /** The sweep that a write has begun, if any. Each is handed out once. */
  backgroundWork(): Promise<Result<unknown>> | undefined {
    const sweep = this.#sweep;
    this.#sweep = undefined;
    // If this store outlives requests, the sweep may be that of one that has died.
    return sweep && withTimeout(sweep, SWEEP_TIMEOUT_MS, Ok);
  }
}
