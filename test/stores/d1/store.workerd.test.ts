import type { D1PreparedStatement } from "@cloudflare/workers-types";
import { D1Store, type Entry } from "cairn-cache/stores";
import { beforeEach, describe, expect, it } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { db } from "./binding.ts";

const live = (value: unknown, staleUntil = 4e12): Entry<unknown> => ({ value, freshUntil: 0, staleUntil });
const numbered = (count: number, stem = "") =>
  Array.from({ length: count }, (_, at): [string, Entry<unknown>] => [stem + at, live(at)]);
const rowCount = () => db.prepare("SELECT count(*) n FROM cache").first("n");

/** The real binding, with a record of each batch: its statements, and the rows that D1 says it read. */
function watched() {
  const batches: { statements: number; rowsRead: number }[] = [];
  const binding = {
    prepare: (sql: string) => db.prepare(sql),
    async batch(statements: D1PreparedStatement[]) {
      const results = await db.batch(statements);
      const rowsRead = results.reduce((sum, { meta }) => sum + meta.rows_read, 0);
      batches.push({ statements: statements.length, rowsRead });
      return results;
    },
  };
  return { batches, binding, store: new D1Store({ db: binding }) };
}

const insertOld = (count: number, staleUntil: number) =>
  db
    .prepare(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT ?)
       INSERT INTO cache SELECT 'old::' || i, '1', 0, ? FROM n`,
    )
    .bind(count, staleUntil)
    .run();

beforeEach(async () => {
  await db.exec("DROP TABLE IF EXISTS cache");
  unwrap(await new D1Store({ db }).get("user", "1"));
});

describe("D1Store", () => {
  it("names its tier, binding and table", () => {
    const store = new D1Store({ db, tableName: "entries" });
    expect([store.name, store.keyspace]).toEqual(["d1", "entries"]);
    expect(store.identity).toBe(db);
  });

  it("refuses a binding that is not set", () => {
    expect(() => new D1Store({ db: undefined as never })).toThrow(
      new TypeError("cairn-cache: db must be a D1 binding, such as env.DB"),
    );
  });

  it.each(["main.entries", '"my cache"', "a?b", "cache; DROP TABLE cache; --"])(
    "creates and uses the table %s",
    async (tableName) => {
      const store = new D1Store({ db, tableName });
      unwrap(await store.set("user", "1", live(1)));
      await store.backgroundWork();
      expect(await store.get("user", "1")).toEqual({ val: live(1) });
      expect(await rowCount()).toBe(0);
    },
  );

  it("writes, reads and removes 500 long keys in one batch each, of fewer than 50 statements", async () => {
    const { batches, store } = watched();
    const entries = numbered(500, "k".repeat(1000));
    const keys = entries.map(([key]) => key);
    unwrap(await store.setMany("user", entries));
    expect((await store.backgroundWork())?.err).toBeUndefined();
    expect(unwrap(await store.getMany("user", keys))).toEqual(entries.map(([, entry]) => entry));
    unwrap(await store.remove("user", keys));
    expect(await rowCount()).toBe(0);
    // The second is the pruning step.
    expect(batches).toHaveLength(4);
    expect(Math.max(...batches.map(({ statements }) => statements))).toBeLessThan(50);
  });

  it("keeps entries just under 2 MB, several in a batch", async () => {
    const store = new D1Store({ db });
    const entry = live("é".repeat(999_900));
    unwrap(await store.setMany("user", Object.entries({ a: entry, b: entry })));
    await store.backgroundWork();
    const found = unwrap(await store.getMany("user", ["a", "b"]));
    expect(found.map((each) => each?.value === entry.value)).toEqual([true, true]);
  });

  it("refuses an entry over 2 MB, drops the value that it was to replace, and writes the others", async () => {
    const store = new D1Store({ db });
    const huge = live("é".repeat(1_000_000));
    await store.setMany("user", Object.entries({ alone: live("old"), among: live("old") }));
    const refusal = { code: "limit", tier: "d1", message: expect.stringContaining("2 MB") };

    expect((await store.set("user", "alone", huge)).err).toMatchObject({ ...refusal, key: "alone" });
    const { err } = await store.setMany("user", Object.entries({ a: live(1), among: huge, b: live(2) }));
    expect(err).toMatchObject(refusal);
    await store.backgroundWork();
    const found = await store.getMany("user", ["alone", "among", "a", "b"]);
    expect(found).toEqual({ val: [undefined, undefined, live(1), live(2)] });
  });

  it("clears and lists a namespace that is too long for LIKE, reading only its rows", async () => {
    const { batches, store } = watched();
    const namespace = "n".repeat(100);
    await insertOld(5000, 4e12);
    await store.setMany(namespace, numbered(3));
    await store.backgroundWork();
    batches.length = 0;
    const keys = [];
    for await (const { key } of store.list(namespace)) keys.push(key);
    expect(keys).toEqual(["0", "1", "2"]);
    unwrap(await store.clear(namespace));
    expect(await rowCount()).toBe(5000);
    expect(Math.max(...batches.map(({ rowsRead }) => rowsRead))).toBeLessThan(20);
  });

  it("lists past a page", async () => {
    const store = new D1Store({ db });
    await store.setMany("user", numbered(1001));
    await store.backgroundWork();
    const keys = new Set();
    for await (const { key } of store.list()) keys.add(key);
    expect(keys.size).toBe(1001);
  });

  it.each([
    ["live", 4e12],
    ["dead", 1],
  ])("reads a bounded number of rows in a pruning step, among 50,000 %s ones", async (_, staleUntil) => {
    await insertOld(50_000, staleUntil);
    const { batches, store } = watched();
    unwrap(await store.setMany("user", numbered(32)));
    expect((await store.backgroundWork())?.err).toBeUndefined();
    expect(batches[1]?.rowsRead).toBeGreaterThanOrEqual(1000);
    expect(batches[1]?.rowsRead).toBeLessThan(5000);

    const pruned = 50_032 - Number(await rowCount());
    expect(pruned > 0).toBe(staleUntil === 1);
    expect(await store.prune()).toEqual({ val: staleUntil === 1 ? 50_000 - pruned : 0 });
  });
});
