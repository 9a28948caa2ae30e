import { statSync } from "node:fs";
import { resolve } from "node:path";
import { unescape as percentDecoded } from "node:querystring";
import { LibSQLStore } from "../../../stores/sql/libsql.ts";
import { tableOf } from "../../../stores/sql/table-name.ts";
import { libsqlBackend } from "../../fleet/sql/libsql-coordinator.ts";
import type { Address } from "../address.ts";
import { Problem } from "../problem.ts";
import type { Setup } from "../setup.ts";
import { shown } from "../text.ts";
import { type Backend, peer } from "./backend.ts";

/** Opening a file that is missing would create it. The path is read as the client reads it. */
function expectFile(url: string): void {
  const path = percentDecoded(url.replace(/^file:(\/\/[^/?]*)?|\?.*/gis, ""));
  if (statSync(path || ".", { throwIfNoEntry: false })?.isFile()) return;
  throw new Problem("failed", `There is no database file at ${shown(resolve(path))}.`);
}

/** A libSQL file or server. Without `--create`, it gains no file and no table. */
export async function openLibsql({ url, token, label }: Address, setup: Setup): Promise<Backend> {
  const { table = "cache", timeout, mayCreate } = setup;
  if (/^file:/i.test(url) && !mayCreate) expectFile(url);
  const { createClient } = await peer("@libsql/client", import("@libsql/client"));
  const client = createClient({
    url,
    authToken: token,
    // For a file: how long to wait for the application's lock.
    timeout,
    // By its parts, because older clients pass a `Request` of node-fetch, which `fetch` does not take.
    fetch: async (request: Request) =>
      fetch(request.url, {
        method: request.method,
        headers: [...request.headers],
        body: request.body && (await request.arrayBuffer()),
        signal: AbortSignal.timeout(timeout),
      }),
  });

  /** The rows, or `undefined` if the table or its columns are missing. */
  const select = (sql: string, ...args: string[]) =>
    client.execute({ sql, args }).then(
      ({ rows }) => rows,
      (thrown) => {
        if (!/no such (table|column)/.test(`${thrown}`)) throw thrown;
      },
    );

  const hasTable = await select(`SELECT key, value, freshUntil, staleUntil FROM ${tableOf(table)} LIMIT 0`);
  return {
    store:
      hasTable || mayCreate
        ? new LibSQLStore({ client, tableName: table })
        : new Problem(
            "failed",
            `${label} has no table of entries named ${shown(table)}. Check --url and --table.`,
          ),
    histories: libsqlBackend(client),
    hasHistory: async (history) =>
      !!(await select("SELECT 1 FROM cairn1_histories WHERE history = ?", history))?.length,
    close: () => client.close(),
  };
}
