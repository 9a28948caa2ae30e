import * as libsql from "@libsql/client";

/** Early versions refuse a script that gives rows, as the tests' `PRAGMA journal_mode` does. */
export function createClient(config) {
  const client = libsql.createClient(config);
  const executeMultiple = client.executeMultiple.bind(client);
  client.executeMultiple = (sql) => (sql.startsWith("PRAGMA") ? client.execute(sql) : executeMultiple(sql));
  return client;
}
