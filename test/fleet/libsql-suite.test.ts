import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Client, type Config, createClient } from "@libsql/client";
import { LibSQLCoordinator } from "cairn-cache/fleet";
import { afterAll } from "vitest";
import { libsqlBackend } from "../../src/fleet/sql/libsql-coordinator.ts";
import { startHrana } from "../support/hrana.ts";
import { describeCoordinator, type Subject } from "./suite.ts";

const TABLES = ["cairn1_histories", "cairn1_changes", "cairn1_leases"];

async function subjectOn(config: Config): Promise<Subject<Client>> {
  const shared = createClient(config);
  afterAll(() => shared.close());
  // The default journal syncs to disk several times for each write. libsql-locks.test.ts covers it.
  if (shared.protocol === "file") await shared.executeMultiple("PRAGMA journal_mode = WAL");
  return {
    client: (onTrip) =>
      new Proxy(shared, {
        get(target, name) {
          const member = Reflect.get(target, name);
          if (typeof member !== "function") return member;
          return async (...args: unknown[]) => {
            onTrip();
            return member.apply(target, args);
          };
        },
      }),
    backend: libsqlBackend,
    coordinator: (client, options) => new LibSQLCoordinator({ client, ...options }),
    flush: () => shared.batch(TABLES.map((table) => `DROP TABLE IF EXISTS ${table}`)),
    async dump() {
      const results = await shared.batch(TABLES.map((table) => `SELECT * FROM ${table}`));
      return results.flatMap(({ rows }) => rows.flatMap(Object.values)).join(" ");
    },
  };
}

const folder = mkdtempSync(join(tmpdir(), "cairn-fleet-"));
const hrana = await startHrana();
afterAll(async () => {
  await hrana.stop();
  rmSync(folder, { recursive: true, force: true });
});

describeCoordinator(
  "LibSQLCoordinator on a file",
  await subjectOn({ url: `file:${join(folder, "fleet.db")}` }),
);
describeCoordinator("LibSQLCoordinator over HTTP to the Hrana stand-in", await subjectOn(hrana));
