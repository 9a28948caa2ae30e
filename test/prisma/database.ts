import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PrismaLibSql } from "@prisma/adapter-libsql";
import { PrismaClient } from "./generated/node/client.ts";
import { STATEMENTS } from "./tables.ts";

/** Prisma's own driver for libSQL, which also counts its reads, and can hold back their answers. */
export class WatchedAdapter extends PrismaLibSql {
  /** The statements outside transactions that have asked for rows. */
  queries = 0;
  /** Called when the database has answered such a statement. Prisma gets the answer when this resolves. */
  afterQuery: (() => unknown) | undefined;

  override async connect() {
    const driver = await super.connect();
    // The tests have no use for a disk that survives a power cut.
    await driver.executeScript("PRAGMA synchronous = OFF");
    const queryRaw = driver.queryRaw.bind(driver);
    driver.queryRaw = async (query) => {
      this.queries++;
      const rows = await queryRaw(query);
      await this.afterQuery?.();
      return rows;
    };
    return driver;
  }
}

/** A libSQL file with the first rows of tables.ts, and clients of it that have no cache. */
export async function createDatabase() {
  const folder = mkdtempSync(join(tmpdir(), "cairn-prisma-"));
  const url = `file:${join(folder, "test.db")}`;
  const clients: { $disconnect(): Promise<void> }[] = [];

  function connect(options = {}, Client = PrismaClient) {
    const adapter = new WatchedAdapter({ url, intMode: "bigint" });
    const client = new Client({ adapter, ...options });
    clients.push(client);
    return { adapter, client };
  }

  const direct = connect().client;
  // With a write-ahead log, other connections can read while a transaction is open.
  await direct.$queryRawUnsafe("PRAGMA journal_mode = WAL");
  for (const statement of STATEMENTS) await direct.$executeRawUnsafe(statement);
  return {
    url,
    connect,
    direct,
    async remove() {
      for (const client of clients) await client.$disconnect();
      rmSync(folder, { recursive: true });
    },
  };
}
