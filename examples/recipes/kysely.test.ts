import assert from "node:assert/strict";
import { test } from "node:test";
import { createCache, Namespace, unwrap } from "cairn-cache";
import { Kysely, SqliteDialect } from "kysely";
import Database from "libsql";
import { cachedKysely } from "./kysely.js";

type Tables = { users: { id: number | bigint; name: string } };

function setUp() {
  const database = new Database(":memory:");
  database.exec(`CREATE TABLE users (id, name); INSERT INTO users VALUES (1, 'Ada'), (2, 'Emmy')`);
  const sent: string[] = [];
  const db = new Kysely<Tables>({
    dialect: new SqliteDialect({ database }),
    log: ({ query }) => void sent.push(query.sql),
  });
  const { rows } = createCache({ rows: new Namespace<unknown[]>({ fresh: "1h" }) });
  const cached = cachedKysely(db, rows);
  const findUser = (id: number | bigint) =>
    cached((db) => db.selectFrom("users").select("name").where("id", "=", id), { tags: ["users"] });
  return { db, rows, sent, findUser };
}

test("Kysely: 100 concurrent equal queries reach the database once", async () => {
  const { findUser, sent } = setUp();
  const results = await Promise.all(Array.from({ length: 100 }, () => findUser(1)));
  assert.deepEqual(results, Array(100).fill([{ name: "Ada" }]));
  assert.equal(sent.length, 1);
});

test("Kysely: other parameters are another entry, and a caller may change its rows", async () => {
  const { findUser } = setUp();
  for (const row of await findUser(1n)) row.name = "Changed";
  assert.deepEqual([await findUser(1n), await findUser(2n)], [[{ name: "Ada" }], [{ name: "Emmy" }]]);
});

test("Kysely: a write is seen after an invalidation", async () => {
  const { db, rows, findUser } = setUp();
  await findUser(1);
  await db.deleteFrom("users").execute();
  assert.equal((await findUser(1)).length, 1);
  unwrap(await rows.invalidate({ tags: ["users"] }));
  assert.deepEqual(await findUser(1), []);
});
