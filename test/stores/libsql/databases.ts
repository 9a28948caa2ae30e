import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Client, type Config, createClient } from "@libsql/client";
import type { Entry } from "cairn-cache/stores";
import { onTestFinished } from "vitest";
import { type HranaOptions, startHrana } from "../../support/hrana.ts";

/** The table that users of @unkey/cache have. */
export const LEGACY_TABLE =
  "CREATE TABLE cache(key TEXT PRIMARY KEY, value TEXT NOT NULL, freshUntil INTEGER NOT NULL, staleUntil INTEGER NOT NULL)";

export const live = <TValue>(value: TValue, staleUntil = 4e12): Entry<TValue> => ({
  value,
  freshUntil: staleUntil - 1000,
  staleUntil,
});

export const numbered = (count: number, staleUntil?: number, stem = "") =>
  Array.from({ length: count }, (_, at): [string, Entry<number>] => [stem + at, live(at, staleUntil)]);

/** The first column of a query's rows. */
export const column = async (client: Client, sql: string) =>
  (await client.execute(sql)).rows.map((row) => row[0]);

export const rowCount = async (client: Client, table = "cache") =>
  Number((await column(client, `SELECT count(*) FROM ${table}`))[0]);

// What follows is called inside a test, and cleans up after it.

export function connect(config: Config = { url: ":memory:" }): Client {
  const client = createClient(config);
  onTestFinished(() => client.close());
  return client;
}

export function temporaryFile(): string {
  const folder = mkdtempSync(join(tmpdir(), "cairn-libsql-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, "cache.db");
}

export async function hranaStandIn(options?: HranaOptions) {
  const server = await startHrana(options);
  onTestFinished(() => server.stop());
  return server;
}

/** The ways to reach a database, each giving a new one. */
export const transports: Record<string, () => Promise<Config>> = {
  "in memory": async () => ({ url: ":memory:" }),
  "in a file": async () => ({ url: `file:${temporaryFile()}` }),
  "over HTTP to the Hrana stand-in": () => hranaStandIn(),
};
