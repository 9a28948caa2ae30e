import { type Client, createClient } from "@libsql/client";
import { LibSQLStore } from "cairn-cache/stores";
import { describeStore } from "../../support/conformance.ts";
import { connect, transports } from "./databases.ts";

// Every intMode meets every transport in deadlines.test.ts.
const intModes = ["number", "bigint", "string"] as const;

for (const [at, [where, open]] of Object.entries(transports).entries()) {
  let client: Client;
  describeStore(`LibSQLStore ${where}, with intMode ${intModes[at]},`, {
    async create() {
      client = connect({ ...(await open()), intMode: intModes[at] });
      // Waiting for the disk would only slow the suite.
      await client.execute("PRAGMA synchronous = OFF");
      return new LibSQLStore({ client });
    },
    capabilities: ["identity", "getMany", "setMany", "clear", "list", "prune"],
    // Past a page of the listing where that is cheap; the default is past a statement.
    bulkSize: at ? undefined : 520,
    async damage(namespace, key, spoil) {
      const name = `${namespace}::${key}`;
      const { rows } = await client.execute({ sql: "SELECT value FROM cache WHERE key = ?", args: [name] });
      // Whole JSON in this column is no damage: it is exactly what @unkey/cache writes. So it is cut short.
      const spoiled = spoil(`${rows[0]?.value}`).replace(/^(\{.*)\}$/, "$1");
      await client.execute({ sql: "UPDATE cache SET value = ? WHERE key = ?", args: [spoiled, name] });
    },
    async broken() {
      const closed = createClient(await open());
      closed.close();
      return new LibSQLStore({ client: closed });
    },
  });
}
