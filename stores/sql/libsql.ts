import { chunks } from "../../src/contract/chunks.ts";
import { recognizeCopies } from "../../src/contract/copies.ts";
import { assertOption } from "../../src/contract/error.ts";
import type { Entry } from "../../src/contract/store.ts";
import { legacyEntry } from "../base/legacy.ts";
import type { HeldRow } from "./held-row.ts";
import { type Effect, type Selected, type SqlOptions, SqlStore } from "./sql-store.ts";
import { quoted, type SqlValue, type Statement, withArgs } from "./statement.ts";

/** What the store uses of a `Client` from `@libsql/client`. */
export interface LibsqlClient {
  readonly protocol: string;
  execute(statement: { sql: string; args: SqlValue[] }): Promise<{ rows: unknown[] }>;
  batch(statements: { sql: string; args: SqlValue[] }[]): Promise<{ rows: unknown[] }[]>;
  executeMultiple(sql: string): Promise<unknown>;
}

/** The options of `LibSQLStore`. */
export interface LibsqlStoreConfig extends SqlOptions {
  /** From `createClient` of `@libsql/client`: embedded or remote, with any `intMode`. It is never closed. */
  client: LibsqlClient;
}

/** A libSQL server caps a reply at 10 MB. The rest is room for keys and escapes. */
const BATCH_BYTES = 4_000_000;
/** Pauses double up to this one: about a second in all, which is inside the default `storeTimeout`. */
const LAST_PAUSE = 512;
/** The time that `executeMultiple` takes grows with the square of a script's length. */
const SCRIPT_STATEMENTS = 40;

const literal = (value: SqlValue) => (typeof value === "string" ? quoted(value, "'") : `${value}`);

/**
 * The embedded client leaves a statement open when it meets SQLITE_BUSY. Later writes on that connection then
 * seem to succeed, but are not committed. Only `executeMultiple` cleans up, and that takes no arguments.
 */
async function writeEmbedded(client: LibsqlClient, statements: Statement[]): Promise<[]> {
  for (const some of chunks(statements, SCRIPT_STATEMENTS)) {
    await client.executeMultiple(`BEGIN IMMEDIATE;${some.map((each) => each(literal)).join(";")};COMMIT`);
  }
  return [];
}

/**
 * Keeps entries in a table of a libSQL or Turso database. It creates the table when it is missing,
 * prunes dead rows in the background, and reads what `@unkey/cache` left there.
 *
 * @example
 * new LibSQLStore({ client: createClient({ url, authToken }) });
 */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache, which lets one store serve every namespace
export class LibSQLStore<TNamespace extends string, TValue = any> extends SqlStore<TNamespace, TValue> {
  readonly name = "libsql";

  constructor(config: LibsqlStoreConfig) {
    assertOption(config?.client?.execute, "client", "a client from @libsql/client");
    super(config, config.client, BATCH_BYTES);
  }

  protected override decode(held: HeldRow, name: string): Entry<unknown> | undefined {
    return (
      super.decode(held, name) ??
      legacyEntry(name, () => ({
        value: JSON.parse(held.payload),
        freshUntil: held.freshUntil,
        staleUntil: held.staleUntil,
      }))
    );
  }

  protected async execute(statements: Statement[], effect: Effect): Promise<Selected[]> {
    const client = this.identity as LibsqlClient;
    for (let pause = 1; ; pause *= 2) {
      try {
        if (effect !== "read" && client.protocol === "file") return await writeEmbedded(client, statements);
        return (
          statements.length > 1
            ? (await client.batch(statements.map(withArgs))).flatMap((result) => result.rows)
            : (await client.execute(withArgs(statements[0] as Statement))).rows
        ) as Selected[];
      } catch (thrown) {
        if (pause > LAST_PAUSE || !/SQLITE_BUSY/.test(`${thrown}`)) throw thrown;
        // At random, or the calls of a burst would all come back while the same lock is held.
        await new Promise((resolve) => setTimeout(resolve, pause * (0.5 + Math.random())));
      }
    }
  }
}

recognizeCopies(LibSQLStore, "LibSQLStore");
