// One of the processes of libsql-locks.test.ts. Once all are ready, it syncs and records by turns.
import { once } from "node:events";
import { createClient } from "@libsql/client";
import { libsqlBackend } from "../../src/fleet/sql/libsql-coordinator.ts";
import { History, numbered } from "./suite-history.ts";

const [path, name] = process.argv.slice(2);
// A busy machine may hold up the process that has the lock for longer than the coordinator waits.
const client = createClient({ url: `file:${path}`, timeout: 30_000 });
// The locks are the same without syncing to disk, and a slow disk cannot fail the test.
await client.executeMultiple("PRAGMA synchronous = OFF");
const history = new History(libsqlBackend(client), "shared");
process.send?.("ready");
await once(process, "message");

const stamps = [];
for (const change of numbered(10, `${name}-`)) {
  await history.send();
  const { epoch, seq } = await history.send({ record: [change] });
  stamps.push({ epoch, seq });
}
console.log(JSON.stringify(stamps));
process.disconnect();
