import { type SqlValue, type Statement, withArgs } from "../../../stores/sql/statement.ts";
import { recognizeCopies } from "../../contract/copies.ts";
import { assertOption } from "../../contract/error.ts";
import { Coordinator, type CoordinatorOptions } from "../coordinator.ts";
import type { CoordinatorBackend } from "../history.ts";
import { transactEmbedded } from "./embedded.ts";
import { exchange, type Transact } from "./exchange.ts";

/** What the coordinator uses of a `Client` from `@libsql/client`. */
interface Client {
  readonly protocol: string;
  execute(statement: { sql: string; args: SqlValue[] }): Promise<{ rows: unknown[] }>;
  batch(statements: { sql: string; args: SqlValue[] }[], mode: "write"): Promise<{ rows: unknown[] }[]>;
  executeMultiple(sql: string): Promise<unknown>;
}

/**
 * The options of `LibSQLCoordinator`.
 *
 * @example
 * const config: LibSQLCoordinatorConfig = { client, maxLag: "5s" };
 */
export interface LibSQLCoordinatorConfig extends CoordinatorOptions {
  /**
   * From `createClient` of `@libsql/client`: a local file or a remote primary, with any `intMode`. Not a
   * replica, whose lag would add to `maxLag`. It is never closed.
   */
  client: Client;
}

/** How long an exchange waits for a lock in all. It is less than the default `storeTimeout`. */
const LONGEST_WAIT_FOR_LOCK = 1500;
const LONGEST_PAUSE = 32;

async function transactRemote(client: Client, writes: Statement[], query: Statement): Promise<string[]> {
  const result = writes.length
    ? (await client.batch([...writes, query].map(withArgs), "write"))[writes.length]
    : await client.execute(withArgs(query));
  return (result as { rows: { line: string }[] }).rows.map((row) => row.line);
}

const transactOn =
  (client: Client): Transact =>
  async (writes, query) => {
    for (let waited = 0; ; ) {
      try {
        return await (client.protocol === "file" ? transactEmbedded : transactRemote)(client, writes, query);
      } catch (thrown) {
        if (waited >= LONGEST_WAIT_FOR_LOCK || !/SQLITE_BUSY/.test(`${thrown}`)) throw thrown;
      }
      // The pause is random, or the processes that met at the lock would meet there again.
      const pause = 1 + Math.random() * Math.min(waited + 2, LONGEST_PAUSE);
      waited += pause;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  };

/** The histories in a libSQL database. */
export const libsqlBackend = (client: Client): CoordinatorBackend => ({
  name: "libsql",
  identity: client,
  exchange: (history, request) => exchange(transactOn(client), history, request),
});

/**
 * Coordinates the isolates or processes that share a libSQL or Turso database. It creates its tables when
 * they are missing.
 *
 * @example
 * new Namespace<User>(ctx, { stores, coordinator: new LibSQLCoordinator({ client }) });
 */
export class LibSQLCoordinator extends Coordinator {
  constructor(config: LibSQLCoordinatorConfig) {
    const client = config?.client;
    assertOption(typeof client?.executeMultiple === "function", "client", "a client from @libsql/client");
    super(libsqlBackend(client), config);
  }
}

recognizeCopies(LibSQLCoordinator, "LibSQLCoordinator");
