import { LibSQLStore } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { column, connect, LEGACY_TABLE, live, numbered, rowCount, transports } from "./databases.ts";

const TABLES = "SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name";

describe.each(Object.entries(transports))("LibSQLStore %s", (_, open) => {
  it("creates its table for any call, also after it was dropped", async () => {
    const client = connect(await open());
    const store = new LibSQLStore({ client });
    const calls = [
      () => store.get("user", "1"),
      () => store.getMany("user", ["1", "2"]),
      () => store.set("user", "1", live(1)),
      () => store.setMany("user", numbered(30)),
      () => store.remove("user", "1"),
      () => store.clear("user"),
      () => store.prune(),
    ];
    for (const call of calls) {
      expect((await call()).err).toBeUndefined();
      await store.backgroundWork();
      expect(await column(client, TABLES)).toEqual(["cache"]);
      await client.execute("DROP TABLE cache");
    }
  });

  it("keeps every one of 100 concurrent sets, the first of which find no table", async () => {
    const client = connect(await open());
    const results = await Promise.all(
      numbered(100).map(async ([key, entry]) => {
        const store = new LibSQLStore({ client });
        return [await store.set("user", key, entry), await store.backgroundWork()];
      }),
    );
    expect(results.flat().filter((result) => result?.err)).toEqual([]);
    expect(await rowCount(client)).toBe(100);
  });

  it("works on a strict table with its columns in another order, and leaves the schema alone", async () => {
    const client = connect(await open());
    await client.execute(
      "CREATE TABLE cache(staleUntil INTEGER, freshUntil INTEGER, note TEXT, Value TEXT, KEY TEXT PRIMARY KEY) STRICT",
    );
    const schema = await column(client, "SELECT sql FROM sqlite_schema");
    const store = new LibSQLStore({ client });
    const entries = numbered(40, 4e12 + 0.5);
    unwrap(await store.setMany("user", entries));
    expect((await store.backgroundWork())?.err).toBeUndefined();
    expect(unwrap(await store.getMany("user", ["1", "0"]))).toEqual([entries[1]?.[1], entries[0]?.[1]]);
    expect(await column(client, "SELECT sql FROM sqlite_schema")).toEqual(schema);
  });

  it("takes a blob or a deadline that is no number for a miss", async () => {
    const client = connect(await open());
    await client.execute(LEGACY_TABLE);
    await client.execute(
      `INSERT INTO cache VALUES ('user::blob', x'fffe', 4e12, 4e12), ('user::text', '1', 4e12, 'soon 1'),
        ('user::deadline', '1', 4e12, x'ff'), ('user::good', '1', 4e12, 4e12)`,
    );
    const found = await new LibSQLStore({ client }).getMany("user", ["blob", "text", "deadline", "good"]);
    expect(unwrap(found).map((entry) => entry?.value)).toEqual([undefined, undefined, undefined, 1]);
  });
});

describe("keys and values", () => {
  it("stay text in the SQL that an embedded database is sent", async () => {
    const store = new LibSQLStore({ client: connect() });
    const pieces = ["'", "''", '"', ";", "--", "/*", "?", "\\", "\0", "\ud800", "😀", "$&", ");COMMIT;", "a"];
    const text = fc.string({ unit: fc.constantFrom(...pieces) });
    await fc.assert(
      fc.asyncProperty(text, text, text, async (namespace, key, value) => {
        for (const entry of [live(value), live(new Map([[value, { [value]: undefined }]]))]) {
          unwrap(await store.set(namespace, key, entry));
          expect(unwrap(await store.get(namespace, key))).toEqual(entry);
        }
        unwrap(await (value.length % 2 ? store.remove(namespace, key) : store.clear(namespace)));
        expect(unwrap(await store.get(namespace, key))).toBeUndefined();
      }),
      { seed: 1, numRuns: 200 },
    );
  });
});

describe("tableName", () => {
  it.each([
    [undefined, "cache"],
    ["", "cache"],
    [" entries\n", "entries"],
    ["main.entries", "entries"],
    ['"my cache"', "my cache"],
    ['"main"."a.b"', "a.b"],
    ['"say ""hi"""', 'say "hi"'],
    ["[my.cache]", "my.cache"],
    ["main.`my cache`", "my cache"],
    ["'it''s'", "it's"],
    ["order", "order"],
    ["my-cache?", "my-cache?"],
    ["кэш", "кэш"],
    ["users; DROP TABLE users; --", "users; DROP TABLE users; --"],
    ['"users"; DROP TABLE "users"', '"users"; DROP TABLE "users"'],
    ["[users] WHERE [id]", "[users] WHERE [id]"],
  ])("%j names the table %j", async (tableName, table) => {
    const client = connect();
    await client.executeMultiple("CREATE TABLE users(id); INSERT INTO users VALUES (1)");
    const store = new LibSQLStore({ client, tableName });
    unwrap(await store.setMany("user", numbered(40)));
    expect((await store.backgroundWork())?.err).toBeUndefined();
    unwrap(await store.remove("user", "0"));
    expect(unwrap(await store.getMany("user", ["0", "1"]))).toEqual([undefined, live(1)]);
    unwrap(await store.clear("user"));
    expect(new Set(await column(client, TABLES))).toEqual(new Set([table, "users"]));
    expect(await rowCount(client, "users")).toBe(1);
  });

  it("is never more than a name, whatever it holds", async () => {
    const pieces = ['"', "'", "`", "[", "]", ".", ";", "--", " ", "main", "users", ";DROP TABLE users;"];
    const client = connect();
    await client.executeMultiple("CREATE TABLE users(id); INSERT INTO users VALUES (1)");
    await fc.assert(
      fc.asyncProperty(fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 }), async (tableName) => {
        const outcome = await (async () => new LibSQLStore({ client, tableName }).clear("user"))().catch(
          (thrown) => ({ err: { cause: thrown } }),
        );
        expect(`${outcome.err?.cause}`).toMatch(/^undefined$|tableName must|unknown database|no such column/);
        expect(await rowCount(client, "users")).toBe(1);
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  it.each(["a.b.c", "a.", ".a", " ", "a\0b", 5, {}])("%j is refused at construction", (tableName) => {
    expect(() => new LibSQLStore({ client: connect(), tableName: tableName as string })).toThrow(
      new TypeError("cairn-cache: tableName must be table or schema.table"),
    );
  });

  it("keeps apart the stores of one client", async () => {
    const client = connect();
    const [first, second] = [new LibSQLStore({ client }), new LibSQLStore({ client, tableName: "other" })];
    await first.set("user", "1", live(1));
    expect(await second.get("user", "1")).toEqual({ val: undefined });
    expect([first.keyspace, second.keyspace]).toEqual(["cache", "other"]);
    expect(first.identity).toBe(client);
  });
});

it.each([undefined, {}, { client: "libsql://example" }, { client: Promise.resolve() }])(
  "refuses the configuration %j, and names the option",
  (config) => {
    expect(() => new LibSQLStore(config as never)).toThrow(
      new TypeError("cairn-cache: client must be a client from @libsql/client"),
    );
  },
);
