import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { createClient } from "@libsql/client";
import { createCache, Namespace, unwrap } from "cairn-cache";
import { eq, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/libsql";
import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { cachedDrizzle } from "./drizzle.js";

const users = sqliteTable("users", {
  id: integer(),
  name: text(),
  joined: integer({ mode: "timestamp_ms" }),
});

async function setUp(t: TestContext) {
  const client = createClient({ url: ":memory:" });
  await client.executeMultiple(
    `CREATE TABLE users (id, name, joined); INSERT INTO users VALUES (1, 'Ada', 5), (2, 'Emmy', 6)`,
  );
  const { rows } = createCache({ rows: new Namespace<unknown[][]>({ fresh: "1h" }) });
  const cached = cachedDrizzle(client, rows, { tags: ["users"] });
  return { db: drizzle(client), cached, rows, queries: t.mock.method(client, "execute").mock };
}

test("Drizzle: 100 concurrent equal queries reach the database once", async (t) => {
  const { cached, queries } = await setUp(t);
  const results = await Promise.all(
    Array.from({ length: 100 }, () => cached.select().from(users).where(eq(users.id, 1))),
  );
  assert.deepEqual(results, Array(100).fill([{ id: 1, name: "Ada", joined: new Date(5) }]));
  assert.equal(queries.callCount(), 1);
});

test("Drizzle: queries with the same SQL keep their own shapes and parameters", async (t) => {
  const { cached } = await setUp(t);
  const named = (id: bigint) => cached.select({ a: users.name }).from(users).where(sql`id = ${id}`);
  assert.deepEqual(await named(1n), [{ a: "Ada" }]);
  assert.deepEqual(await cached.select({ b: users.name }).from(users).where(sql`id = ${1n}`), [{ b: "Ada" }]);
  assert.deepEqual(
    [await named(1n).get(), await named(2n).get(), await named(3n).get()],
    [{ a: "Ada" }, { a: "Emmy" }, undefined],
  );
});

test("Drizzle: a write is refused by the cached database, and seen after an invalidation", async (t) => {
  const { db, cached, rows } = await setUp(t);
  await assert.rejects(cached.delete(users).returning());
  assert.equal((await cached.select().from(users)).length, 2);
  await db.delete(users);
  assert.equal((await cached.select().from(users)).length, 2);
  unwrap(await rows.invalidate({ tags: ["users"] }));
  assert.deepEqual(await cached.select().from(users), []);
});
