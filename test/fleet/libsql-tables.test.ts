import { readFileSync } from "node:fs";
import type { Client } from "@libsql/client";
import { createCache, MemoryStore, Namespace } from "cairn-cache";
import { LibSQLCoordinator } from "cairn-cache/fleet";
import { afterAll, describe, expect, it, vi } from "vitest";
import { libsqlBackend } from "../../src/fleet/sql/libsql-coordinator.ts";
import { column, connect, hranaStandIn, rowCount, temporaryFile } from "../stores/libsql/databases.ts";
import { startHrana } from "../support/hrana.ts";
import { History, numbered } from "./suite-history.ts";

const FIXTURE = readFileSync(new URL("../fixtures/v1/fleet-sql.sql", import.meta.url), "utf8");
const EPOCH = "efd20d68646b3202895E";

const historyOn = (client: Client, name?: string) => new History(libsqlBackend(client), name);

const hrana = await startHrana();
afterAll(() => hrana.stop());

describe.each([
  ["embedded", { url: ":memory:" }],
  ["over HTTP to the Hrana stand-in", hrana],
])("LibSQLCoordinator %s", (_, config) => {
  it.each(["number", "bigint", "string"] as const)("gives numbers with the intMode %s", async (intMode) => {
    const history = historyOn(connect({ ...config, intMode }));
    await history.send({ record: ["ka"] });
    await history.lease("first", ["la"]);
    expect(await history.from(1, { record: ["kb"], keep: 1, lookup: ["kb"] })).toEqual({
      epoch: expect.any(String),
      seq: 2,
      floor: 1,
      delta: [["kb", 2]],
      found: [["kb", 2]],
    });
    expect(await history.lease("second", ["la"])).toEqual({
      key: "la",
      holder: "first",
      seq: 1,
      ms: expect.any(Number),
    });
  });

  it("records nothing of an exchange that fails half way", async () => {
    const client = connect(config);
    const history = historyOn(client);
    await history.send();
    await client.execute(
      "CREATE TRIGGER refuse BEFORE INSERT ON cairn1_leases WHEN new.key = 'lfull' BEGIN SELECT raise(ABORT, 'disk full'); END",
    );
    const lease = { keys: ["lfull"], holder: "first", ms: 1000, renew: false, over: "" };
    await expect(history.send({ record: ["ka"], lease })).rejects.toThrow("disk full");
    expect(await history.from(0)).toMatchObject({ seq: 0, delta: [] });
  });

  it("does not take a key's text for an error of the database", async () => {
    const history = historyOn(connect(config));
    const record = ["k'cairn-cache rows []'", "kSQLITE_BUSY", "kno such table"];
    await history.send();
    expect(await history.from(0, { record })).toMatchObject({ seq: 1, delta: record.map((key) => [key, 1]) });
  });
});

describe("the tables of LibSQLCoordinator", () => {
  it("are read, and carried on, as version 1 stored them", async () => {
    const client = connect();
    await client.executeMultiple(FIXTURE);
    const history = historyOn(client, ".user");
    expect(await history.send({ epoch: EPOCH, since: 3, lookup: ["kada", "tteam"] })).toEqual({
      epoch: EPOCH,
      seq: 5,
      floor: 1,
      delta: [
        ["ebob", 4],
        ['r{"prefix":"guest:"}', 5],
      ],
      found: [
        ["kada", 2],
        ["tteam", 3],
      ],
    });
    expect(await history.lease("another", ["lada"])).toMatchObject({ holder: "holder", seq: 5 });
    expect(await history.send({ record: ["kcy"], keep: 3 })).toMatchObject({
      epoch: EPOCH,
      seq: 6,
      floor: 2,
    });
  });

  it("are still laid out as version 1, so that an older deployment can share them", async () => {
    const [stored, made] = [connect(), connect()];
    await stored.executeMultiple(FIXTURE);
    await historyOn(made).send();
    const layout = async (client: Client) =>
      (await column(client, "SELECT sql FROM sqlite_master ORDER BY name")).join().replace(/\s+/g, " ");
    expect(await layout(made)).toBe(await layout(stored));
  });

  it.each([
    "DROP TABLE cairn1_changes",
    "DROP TABLE cairn1_histories",
    "DELETE FROM cairn1_changes",
    "DELETE FROM cairn1_changes WHERE change = 'kada'",
    "DELETE FROM cairn1_histories",
  ])("do not bring a revoked value back after %s", async (damage) => {
    const url = `file:${temporaryFile()}`;
    const client = connect({ url });
    const isolate = () => {
      const coordinator = new LibSQLCoordinator({ client: connect({ url }), maxLag: 0 });
      // Rows that are missing look like a history that was cut to its limit, which is reported.
      const options = { stores: [new MemoryStore()], coordinator, storeTimeout: "1m", onError() {} };
      return createCache({ user: new Namespace<string>(options) }).user;
    };
    const [reader, revoker] = [isolate(), isolate()];
    await reader.set("ada", "revoked");
    expect(await reader.get("ada")).toEqual({ val: "revoked" });
    await revoker.remove("ada");
    await client.execute(damage);

    expect(await reader.get("ada")).toEqual({ val: undefined });
    expect(await reader.set("ada", "new")).toEqual({ val: undefined });
    expect(await reader.get("ada")).toEqual({ val: "new" });
  });

  it.each(["DROP TABLE cairn1_leases", "DROP INDEX cairn1_changes_by_seq"])(
    "keep their history after %s",
    async (damage) => {
      const client = connect();
      const history = historyOn(client);
      const { epoch } = await history.send({ record: ["ka"] });
      await client.execute(damage);
      expect(await history.lease("first", ["la"])).toBeUndefined();
      expect(await history.from(0)).toMatchObject({ epoch, delta: [["ka", 1]] });
    },
  );

  it("lose dead leases, of any history, a few with each new one", async () => {
    const client = connect();
    await historyOn(client).lease("dead", numbered(150, "l"));
    await client.execute("UPDATE cairn1_leases SET ends = 1");
    const history = historyOn(client);
    await history.lease("alive", ["la"]);
    expect(await rowCount(client, "cairn1_leases")).toBe(50);
    await history.lease("alive", ["lb"]);
    expect(await column(client, "SELECT key FROM cairn1_leases")).toEqual(["la", "lb"]);
  });

  it("time leases by the database's clock, not the caller's", async ({ onTestFinished }) => {
    onTestFinished(() => void vi.useRealTimers());
    const history = historyOn(connect());
    await history.lease("first", ["la"]);
    vi.setSystemTime(Date.now() + 86_400_000);
    expect((await history.lease("second", ["la"]))?.holder).toBe("first");
  });
});

describe("LibSQLCoordinator", () => {
  it("takes one HTTP request for each exchange, and one more to create the tables", async () => {
    const server = await hranaStandIn();
    const history = historyOn(connect(server));
    await history.send();
    expect(server.requests).toBe(2);
    await history.send({ record: ["ka", "r1"] });
    await history.lease("first", ["la"]);
    await history.from(0, { lookup: ["ka"], rulesSince: 0 });
    expect(server.requests).toBe(5);
  });

  it("reports a wrong token without showing it", async () => {
    const client = connect({ url: hrana.url, authToken: "wrong-token" });
    const cache = createCache({
      user: new Namespace({ coordinator: new LibSQLCoordinator({ client }), storeTimeout: "1m" }),
    });
    const { err } = await cache.user.remove("ada");
    expect(err).toMatchObject({ code: "coordinator_failed", tier: "libsql" });
    expect(`${err?.cause}`).toContain("401");
    expect(`${err} ${err?.cause}`).not.toContain("wrong-token");
  });

  it.each([undefined, {}, { client: "libsql://db.example.com" }, { client: { batch() {} } }])(
    "refuses the configuration %j",
    (config) => {
      expect(() => new LibSQLCoordinator(config as never)).toThrow(
        new TypeError("cairn-cache: client must be a client from @libsql/client"),
      );
    },
  );
});
