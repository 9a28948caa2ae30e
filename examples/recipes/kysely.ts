import { type CacheNamespace, type EntryOptions, unwrap } from "cairn-cache";
import { defaultCodec } from "cairn-cache/stores";
import type { Kysely, SelectQueryBuilder } from "kysely";

/** Gives a function that runs a select through the cache. Give each database a namespace of its own. */
export function cachedKysely<TTables>(db: Kysely<TTables>, namespace: CacheNamespace<unknown[]>) {
  // It takes a function and not a finished query, which could belong to a transaction and see uncommitted rows.
  return async <TTable extends keyof TTables, TRow>(
    build: (db: Kysely<TTables>) => SelectQueryBuilder<TTables, TTable, TRow>,
    options?: EntryOptions,
  ): Promise<TRow[]> => {
    const query = build(db);
    const { sql, parameters } = query.compile();
    // Unlike JSON, the codec takes a BigInt. With the tags in the key, each caller's tags reach the entry that it reads.
    const key = defaultCodec.encode([sql, parameters, options?.tags]);
    const rows = unwrap(await namespace.swr(key, () => query.execute(), options));
    // Memory holds the rows by reference, so each caller gets copies.
    return (rows as TRow[]).map((row) => ({ ...row }));
  };
}
