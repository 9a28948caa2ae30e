import { recognizeCopies } from "../../src/contract/copies.ts";
import { assertOption, failure } from "../../src/contract/error.ts";
import { exceeds } from "../base/bytes.ts";
import { pendingWritesTo } from "../base/pending-writes.ts";
import { type RetryPolicy, retrying } from "../base/retry.ts";
import type { Row } from "../base/text-store.ts";
import { type Effect, type Selected, type SqlOptions, SqlStore } from "./sql-store.ts";
import { type SqlValue, type Statement, withArgs } from "./statement.ts";

/** What the store uses of a `D1Database`. */
export interface D1Binding {
  prepare(sql: string): { bind(...values: SqlValue[]): unknown };
  batch(statements: unknown[]): Promise<{ results: unknown[] }[]>;
}

/** The options of `D1Store`. */
export interface D1StoreConfig extends SqlOptions {
  /** A D1 binding, such as `env.DB`. */
  db: D1Binding;
}

/** D1 takes 2,000,000 bytes a row. The rest is room for the deadlines. */
const MAX_TEXT_BYTES = 1_999_900;
/** A call or its result may take 32 MiB, and escapes and UTF-16 can each double a text. */
const BATCH_BYTES = 8_000_000;

/** The errors that Cloudflare says to retry. An overloaded database is not among them. */
const RETRYABLE =
  /Network connection lost|storage caused object to be reset|reset because its code was updated|transient issue on remote node|Replica disconnected from primary|stream because client disconnected/;

/** The pauses are spread at random, as every isolate sees a reset at the same moment. */
const retryPolicy = (): RetryPolicy => ({
  errors: RETRYABLE,
  pauses: [40, 120, 360].map((pause) => pause * (0.5 + Math.random())),
});

/**
 * Keeps entries in a table of a Cloudflare D1 database. It creates the table when it is missing, and
 * prunes dead rows in the background. An entry may take 2 MB.
 *
 * @example
 * new D1Store({ db: env.DB });
 */
// biome-ignore lint/suspicious/noExplicitAny: as in the stores of @unkey/cache, so that one store serves every namespace
export class D1Store<TNamespace extends string, TValue = any> extends SqlStore<TNamespace, TValue> {
  readonly name = "d1";

  constructor(config: D1StoreConfig) {
    assertOption(config?.db?.prepare, "db", "a D1 binding, such as env.DB");
    super(config, config.db, BATCH_BYTES);
  }

  protected execute(statements: Statement[], effect: Effect): Promise<Selected[]> {
    const db = this.identity as D1Binding;
    const send = async () => {
      const batch = statements.map(withArgs).map(({ sql, args }) => db.prepare(sql).bind(...args));
      return (await db.batch(batch)).flatMap(({ results }) => results as Selected[]);
    };
    // Entries are retried by `write`, which knows whether they are still wanted.
    return effect === "store" ? send() : retrying(retryPolicy(), send);
  }

  protected override delete(names: string[]): Promise<unknown> {
    pendingWritesTo(this.identity).overrule(names.map((name) => this.#inTable(name)));
    return super.delete(names);
  }

  protected override deletePrefix(prefix: string): Promise<void> {
    pendingWritesTo(this.identity).overrulePrefix(this.#inTable(prefix));
    return super.deletePrefix(prefix);
  }

  /** One binding can serve several tables, whose names do not overrule each other. */
  #inTable(name: string): string {
    return `${this.keyspace}\0${name}`;
  }

  /** One row that is too large would roll back the batch, so it is taken out first. */
  protected override async write(rows: Row[]): Promise<void> {
    const fitting: Row[] = [];
    const refused: string[] = [];
    for (const row of rows) {
      if (exceeds(row.name + row.payload, MAX_TEXT_BYTES)) refused.push(row.name);
      else fitting.push(row);
    }
    // The value that it was to replace is out of date.
    if (refused.length) await this.delete(refused);
    if (fitting.length) {
      const names = fitting.map(({ name }) => this.#inTable(name));
      await pendingWritesTo(this.identity).track(names, (isLatest) =>
        retrying(retryPolicy(), () => super.write(fitting), isLatest),
      );
    }
    if (refused.length) throw failure("limit", "An entry in D1 may take 2 MB at most, with its key");
  }
}

recognizeCopies(D1Store, "D1Store");
