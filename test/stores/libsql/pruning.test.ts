import type { Client } from "@libsql/client";
import { LibSQLStore, type LibsqlStoreConfig } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { connect, LEGACY_TABLE, live, numbered, rowCount, transports } from "./databases.ts";

const START = 1e12;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["Date"], now: START });
  let seed = 20_261;
  vi.spyOn(Math, "random").mockImplementation(() => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed / 2_147_483_647;
  });
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** Another client object on the same in-memory database. `meddle` may take over a write. */
const viewOf = (client: Client, meddle?: (sql: string) => Promise<unknown> | undefined) => ({
  protocol: client.protocol,
  execute: client.execute.bind(client),
  batch: client.batch.bind(client),
  executeMultiple: (sql: string) => meddle?.(sql) ?? client.executeMultiple(sql),
});

const isStep = (sql: string) => sql.includes("rowid");

/** One request: a new store, a write, and the background work that the cache would wait for. */
async function request(config: LibsqlStoreConfig, key: string, staleUntil?: number) {
  const store = new LibSQLStore(config);
  unwrap(await store.set("user", key, live(0, staleUntil)));
  return store.backgroundWork();
}

const insert = (client: Client, count: number, firstRowid: number, staleUntil: number) =>
  client.execute(
    `WITH RECURSIVE n(i) AS (SELECT ${firstRowid} UNION ALL SELECT i + 1 FROM n LIMIT ${count})
     INSERT INTO cache(rowid, key, value, freshUntil, staleUntil) SELECT i, 'old::' || i, '1', 0, ${staleUntil} FROM n`,
  );

it.each(Object.entries(transports))(
  "later writes prune 100 rows that were left to expire %s",
  async (_, open) => {
    const client = connect(await open());
    await client.execute(LEGACY_TABLE);
    await Promise.all(numbered(100).map(([key]) => request({ client }, key, START + 1000)));
    expect(await rowCount(client)).toBe(100);
    vi.setSystemTime(START + 1000);
    for (let at = 0; at < 32; at++) await request({ client }, "kept");
    expect(await rowCount(client)).toBe(1);
  },
);

describe("background pruning", () => {
  it("takes one step of 1,000 rows for 32 writes, however many rows are dead", async () => {
    const client = connect();
    await client.execute(LEGACY_TABLE);
    await insert(client, 50_000, 1, 1);
    const steps = [];
    for (let at = 0; at < 32; at++) steps.push(await request({ client }, "kept"));
    expect(steps.filter(Boolean)).toHaveLength(1);
    expect(await rowCount(client)).toBe(49_001);
  });

  it("counts for each table of a client, so that writes in turn starve neither", async () => {
    const client = connect();
    const stepped = [];
    for (let at = 0; at < 32; at++) {
      for (const tableName of ["a", "b"])
        if (await request({ client, tableName }, "1")) stepped.push(tableName);
    }
    expect(stepped.sort()).toEqual(["a", "b"]);
  });

  it("keeps up when each write has a new client, and the oldest rows never die", async () => {
    const client = connect();
    await client.execute(LEGACY_TABLE);
    // Sampling rowids evenly, or only the oldest, would hardly ever get past these.
    await insert(client, 1, 1, 4e12);
    await insert(client, 3000, 1e9, 4e12);
    let steps = 0;
    let mostDead = 0;
    for (let at = 1; at <= 12_000; at++) {
      vi.setSystemTime(START + at);
      if (await request({ client: viewOf(client) }, `${at}`, START + at + 500)) steps++;
      if (at % 500 === 0) mostDead = Math.max(mostDead, (await rowCount(client)) - 3501);
    }
    expect(mostDead).toBeLessThan(4000);
    expect(await rowCount(client, `cache WHERE staleUntil > ${Date.now()}`)).toBe(3501);
    expect(steps).toBeGreaterThan(300);
    expect(steps).toBeLessThan(450);
  });

  it("keeps up with bulk writes that are larger than a step's window", async () => {
    const client = connect();
    const store = new LibSQLStore({ client });
    for (let round = 1; round <= 8; round++) {
      vi.setSystemTime(START + round);
      unwrap(await store.setMany("user", numbered(1500, START + round + 1, `${round}-`)));
      await store.backgroundWork();
    }
    expect(await rowCount(client)).toBe(1500);
  });

  it("reports a failed step through backgroundWork, once, and not through the write", async () => {
    const client = viewOf(connect(), (sql) =>
      isStep(sql) ? Promise.reject(new Error("disk full")) : undefined,
    );
    const store = new LibSQLStore({ client });
    expect(await store.setMany("user", numbered(32))).toEqual({ val: undefined });
    expect((await store.backgroundWork())?.err).toMatchObject({
      tier: "libsql",
      cause: { message: "disk full" },
    });
    expect(store.backgroundWork()).toBeUndefined();
  });

  it("goes on after a step has died with its request, and lets nobody wait on that for long", async () => {
    vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"], now: START });
    const database = connect();
    let dies = true;
    const client = viewOf(database, (sql) => (dies && isStep(sql) ? new Promise(() => {}) : undefined));
    const store = new LibSQLStore({ client });
    unwrap(await store.setMany("user", numbered(32, START + 1000)));
    const orphan = store.backgroundWork();

    dies = false;
    await vi.advanceTimersByTimeAsync(1000);
    unwrap(await store.setMany("user", numbered(32, 4e12, "kept")));
    expect((await store.backgroundWork())?.err).toBeUndefined();
    expect(await rowCount(database)).toBe(32);

    await vi.advanceTimersByTimeAsync(9000);
    expect(await orphan).toEqual({ val: undefined });
    expect(vi.getTimerCount()).toBe(0);
  });
});

it("prune deletes and counts every dead row, and none that has a fraction of a millisecond left", async () => {
  const client = connect();
  const store = new LibSQLStore({ client });
  await store.set("user", "last", live(1, START + 0.5));
  await store.backgroundWork();
  await insert(client, 5000, 10, START);
  expect(await store.prune()).toEqual({ val: 5000 });
  expect(await store.get("user", "last")).toEqual({ val: live(1, START + 0.5) });
  expect(await rowCount(client)).toBe(1);
});
