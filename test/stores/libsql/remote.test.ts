import { createClient } from "@libsql/client/web";
import { LibSQLStore } from "cairn-cache/stores";
import { afterEach, describe, expect, it, vi } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { column, connect, hranaStandIn, live, numbered } from "./databases.ts";

afterEach(() => {
  vi.restoreAllMocks();
});

describe("LibSQLStore on the web client and the Hrana stand-in", () => {
  it("makes one request a call, though store and client are new for each", async () => {
    // No head start, so no pruning step is due.
    vi.spyOn(Math, "random").mockReturnValue(0);
    const server = await hranaStandIn();
    const store = () => new LibSQLStore({ client: createClient(server) });
    await store().get("user", "1");
    server.requests = 0;

    unwrap(await store().set("user", "1", live(1)));
    expect(await store().get("user", "1")).toEqual({ val: live(1) });
    unwrap(await store().remove("user", "1"));
    unwrap(await store().clear("user"));
    expect(server.requests).toBe(4);
  });

  it("writes, reads and removes 2,000 keys in one request each, and prunes in one more", async () => {
    const server = await hranaStandIn();
    const store = new LibSQLStore({ client: createClient(server) });
    const entries = numbered(2000);
    const keys = entries.map(([key]) => key);
    await store.get("user", "1");
    server.requests = 0;

    unwrap(await store.setMany("user", entries));
    expect((await store.backgroundWork())?.err).toBeUndefined();
    expect(server.requests).toBe(2);
    expect(unwrap(await store.getMany("user", keys))).toEqual(entries.map(([, entry]) => entry));
    unwrap(await store.remove("user", keys));
    expect(server.requests).toBe(4);
  });

  it.each([
    ["500 entries of 25 KB", 500, (key: string) => [key, live(key.padEnd(25_000))], undefined],
    [
      "12 entries of 1 MB among small ones",
      60,
      (key: string) => [key, live(key.padEnd(+key % 5 ? 1 : 1e6))],
      undefined,
    ],
    ["entries that JSON inflates", 20, (key: string) => [key, live(key.padEnd(400_000, '"'))], undefined],
    [
      "100 long keys on a server that caps replies at 1 MB",
      100,
      (key: string) => [key.padEnd(15_000), live(key)],
      1e6,
    ],
  ])("writes, reads and lists %s, which no one reply can hold", async (_, count, pairOf, maxReplyBytes) => {
    const store = new LibSQLStore({ client: createClient(await hranaStandIn({ maxReplyBytes })) });
    const pairs = numbered(count).map(([key]) => pairOf(key));
    unwrap(await store.setMany("user", pairs));
    await store.backgroundWork();
    const found = unwrap(await store.getMany("user", ["absent", ...pairs.map(([key]) => key)]));
    expect(found).toEqual([undefined, ...pairs.map(([, entry]) => entry)]);
    const listed = new Map();
    for await (const { key, entry } of store.list("user")) listed.set(key, entry);
    expect(listed).toEqual(new Map(pairs));
  });

  it("names the limit when one entry is larger than a reply may be", async () => {
    const store = new LibSQLStore({ client: createClient(await hranaStandIn({ maxReplyBytes: 10_000 })) });
    unwrap(await store.set("user", "1", live("x".repeat(10_000))));
    await store.backgroundWork();
    expect((await store.get("user", "1")).err).toMatchObject({ code: "limit", tier: "libsql", key: "1" });
  });

  it("reports a refused token without a retry, and without the token", async () => {
    const server = await hranaStandIn();
    const store = new LibSQLStore({ client: createClient({ url: server.url, authToken: "wrong-token" }) });
    const { err } = await store.remove("user", "1");
    expect(err).toMatchObject({ code: "store_failed", tier: "libsql", key: "1" });
    expect(err?.cause.message).toContain("401");
    expect(err?.message).not.toContain("wrong-token");
    expect(server.requests).toBe(1);
  });

  it("reports a server that is down", async () => {
    const server = await hranaStandIn();
    await server.stop();
    const { err } = await new LibSQLStore({ client: createClient(server) }).remove("user", "1");
    expect(err).toMatchObject({ code: "store_failed", tier: "libsql" });
  });
});

describe("the Hrana stand-in", () => {
  it("rolls back a batch at the step that fails, and runs none after it", async () => {
    const client = connect(await hranaStandIn());
    await client.executeMultiple("CREATE TABLE t(n UNIQUE); INSERT INTO t VALUES (0)");
    const inserts = [1, 0, 2].map((n) => ({ sql: "INSERT INTO t VALUES (?)", args: [n] }));
    await expect(client.batch(inserts, "write")).rejects.toMatchObject({ statementIndex: 1 });
    expect(await column(client, "SELECT n FROM t")).toEqual([0]);
  });

  it("carries every type of value, named arguments and the count of changes", async () => {
    const client = connect({ ...(await hranaStandIn()), intMode: "bigint" });
    const args = { a: null, b: 2n ** 60n, c: 0.1, d: "é", e: new Uint8Array([0, 255]).buffer };
    await client.execute("CREATE TABLE t(a, b, c, d, e)");
    const { rowsAffected } = await client.execute({ sql: "INSERT INTO t VALUES (:a, :b, :c, :d, :e)", args });
    expect(rowsAffected).toBe(1);
    expect((await client.execute("SELECT * FROM t")).rows).toEqual([args]);
  });
});
