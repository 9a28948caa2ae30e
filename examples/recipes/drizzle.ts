import type { Client } from "@libsql/client";
import { type CacheNamespace, type EntryOptions, unwrap } from "cairn-cache";
import { defaultCodec } from "cairn-cache/stores";
import { drizzle } from "drizzle-orm/sqlite-proxy";

// Drizzle gives one SQL text to queries whose results differ in shape, such as `select({ a: users.id })` and
// `select({ b: users.id })`. So the cache sits below it, in its proxy driver, and holds the database's own rows.
// `drizzle-orm/pg-proxy` and `drizzle-orm/mysql-proxy` are used in the same way.

/** A Drizzle database for reads, whose entries get these windows and tags. Give each database a namespace of its own. */
export function cachedDrizzle(
  client: Client,
  namespace: CacheNamespace<unknown[][]>,
  options?: EntryOptions,
) {
  return drizzle(async (sql, args, method) => {
    if (!/^select\b/i.test(sql))
      throw new Error("Send writes and transactions to the database without a cache");

    // Unlike JSON, the codec takes a BigInt. With the tags in the key, each caller's tags reach the entry that it reads.
    const key = defaultCodec.encode([sql, args, options?.tags]);
    const load = async () => (await client.execute({ sql, args })).rows.map((row) => Array.from(row));
    const rows = unwrap(await namespace.swr(key, load, options)) ?? [];
    return { rows: (method === "get" ? rows[0] : rows) as unknown[] };
  });
}
