import type { D1PreparedStatement } from "@cloudflare/workers-types";
import { D1Store, type Entry } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { hostedD1 } from "../../support/cloudflare-limits.ts";
import { listedKeys, restoreGlobals, skipWaits, valueIn } from "../cache-api/staging.ts";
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

afterEach(restoreGlobals);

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

  it("writes, reads and lists 36 entries of 1 MB, which is more than one call may carry", async () => {
    const hosted = hostedD1(db);
    const batch = vi.spyOn(hosted, "batch");
    const store = new D1Store({ db: hosted });
    const keys = numbered(36).map(([key]) => key);
    unwrap(
      await store.setMany(
        "user",
        keys.map((key) => [key, live(key.padEnd(1_000_000))]),
      ),
    );
    await store.backgroundWork();
    expect(unwrap(await store.getMany("user", keys)).map((entry) => entry?.value.trim())).toEqual(keys);
    expect(await listedKeys(store, "user")).toHaveLength(36);
    expect(batch.mock.settledResults.filter(({ type }) => type === "rejected")).toEqual([]);
  });

  it("reads about 31 rows for each one written, pruning included", async () => {
    await insertOld(5000, 4e12);
    const { batches, store } = watched();
    for (let round = 0; round < 100; round++) {
      unwrap(await store.setMany("user", numbered(32, `${round}-`)));
      await store.backgroundWork();
    }
    const rowsRead = batches.reduce((sum, batch) => sum + batch.rowsRead, 0);
    expect(rowsRead / 3200).toBeGreaterThan(30);
    expect(rowsRead / 3200).toBeLessThan(34);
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

describe("when D1 fails", () => {
  const lost = new Error("D1_ERROR: Network connection lost.");
  function flaky() {
    // No head start, so no sweep takes the failure that is meant for a call.
    vi.spyOn(Math, "random").mockReturnValue(0);
    const hosted = hostedD1(db);
    return { batch: vi.spyOn(hosted, "batch"), store: new D1Store({ db: hosted }) };
  }

  it.each([
    "Network connection lost.",
    "D1 DB reset because its code was updated.",
    "Internal error while starting up D1 DB storage caused object to be reset.",
    "Internal error in D1 DB storage caused object to be reset.",
    "Cannot resolve D1 DB due to transient issue on remote node.",
    "Replica disconnected from primary.",
    "Can't read from request stream because client disconnected.",
  ])("a write, a read and a removal are repeated after: %s", async (message) => {
    skipWaits();
    const { batch, store } = flaky();
    const failOnce = () => batch.mockRejectedValueOnce(new Error(`D1_ERROR: ${message}`));
    failOnce();
    unwrap(await store.set("user", "1", live(1)));
    failOnce();
    expect(await valueIn(store, "user", "1")).toBe(1);
    failOnce();
    unwrap(await store.remove("user", "1"));
    expect(await rowCount()).toBe(0);
  });

  it.each([
    ["four tries if it stays down", lost, 4],
    ["one try if it is overloaded", new Error("D1_ERROR: D1 DB is overloaded. Too many requests queued."), 1],
  ])("a removal gives an err after %s", async (_, cause, tries) => {
    skipWaits();
    const { batch, store } = flaky();
    batch.mockRejectedValue(cause);
    expect((await store.remove("user", "1")).err).toMatchObject({ code: "store_failed", cause });
    expect(batch).toHaveBeenCalledTimes(tries);
  });

  it.each([
    ["set", (store: D1Store<string>) => store.set("user", "1", live("newer")), "newer"],
    ["remove", (store: D1Store<string>) => store.remove("user", "1"), undefined],
    ["clear", (store: D1Store<string>) => store.clear("user"), undefined],
  ])("a repeated write never undoes a later %s", async (_, later, expected) => {
    const { batch, store } = flaky();
    skipWaits(() => later(store));
    batch.mockRejectedValueOnce(lost);
    expect((await store.set("user", "1", live("older"))).err?.cause).toBe(lost);
    expect(await valueIn(store, "user", "1")).toBe(expected);
  });
});
