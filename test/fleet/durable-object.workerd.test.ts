import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import type { DurableObjectNamespace, DurableObjectStorage } from "@cloudflare/workers-types";
import { createCache, Namespace } from "cairn-cache";
import { DurableObjectCoordinator, type DurableObjectCoordinatorConfig } from "cairn-cache/fleet";
import * as entryPoint from "cairn-cache/fleet/durable-object";
import { describe, expect, it } from "vitest";
import { durableObjectBackend } from "../../src/fleet/durable-object-coordinator.ts";
import { type Exchange, MAX_RULES } from "../../src/fleet/history.ts";
import fixture from "../fixtures/v1/fleet-sql.sql?raw";
import { History, LONG, numbered, unique } from "./suite-history.ts";

const objects: DurableObjectNamespace = env.COORDINATOR;
const backend = durableObjectBackend(objects);

const userOn = (binding: DurableObjectCoordinatorConfig["binding"]) =>
  createCache({
    user: new Namespace({
      coordinator: new DurableObjectCoordinator({ binding, prefix: unique() }),
      storeTimeout: "1m",
    }),
  }).user;

describe("CacheCoordinator", () => {
  it("is all that its entry point exports, so that a Worker may re-export the whole", () => {
    expect(Object.keys(entryPoint)).toEqual(["CacheCoordinator"]);
  });

  it("answers a message of version 1 from the tables of version 1", async () => {
    const stub = objects.getByName(unique());
    await runInDurableObject(stub, (_, { storage }) => void storage.sql.exec(fixture.trim()));
    const response = await stub.fetch("https://coordinator.invalid/v1", {
      method: "POST",
      body: `{"history":".user","request":{"epoch":"efd20d68646b3202895E","since":5,"nonce":"0123456789ab","record":["kcy"],
        "keep":3,"lookup":["tteam"],"rulesSince":0,"lease":{"keys":["lada"],"holder":"me","ms":5000,"renew":false,"over":""}}}`,
    });
    expect(await response.json()).toEqual({
      epoch: "efd20d68646b3202895E",
      seq: 6,
      floor: 2,
      delta: [["kcy", 6]],
      found: [
        ["tteam", 3],
        ['r{"prefix":"guest:"}', 5],
      ],
      blocker: { holder: "holder", seq: 5, ms: expect.any(Number), key: "lada" },
    });
  });

  it("answers 404 to a request that a Worker passed on by mistake", async () => {
    const response = await objects.getByName(unique()).fetch("https://example.com/v1", { method: "POST" });
    expect([response.status, await response.text()]).toEqual([404, expect.stringContaining("only answers")]);
  });

  it("keeps its history and its leases when it is evicted", async () => {
    const history = new History(backend);
    const { epoch } = await history.send({ record: ["ka"] });
    await history.lease("first", ["la"]);
    await evictDurableObject(objects.getByName(history.name));
    expect(await history.from(0)).toMatchObject({ epoch, delta: [["ka", 1]] });
    expect((await history.lease("second", ["la"]))?.holder).toBe("first");
  });

  it("takes and gives more than the 2 MB that one SQL value may hold", async () => {
    const history = new History(backend);
    const rules = numbered(MAX_RULES, `r${"字".repeat(4000)}`);
    await history.send({ record: rules.slice(0, 128) });
    await history.send({ record: rules.slice(128) });
    const { found } = await history.send({ lookup: numbered(3300, "\u0001".repeat(190)), rulesSince: 0 });
    expect(found.length).toBe(MAX_RULES);
  });
});

describe("the rows that an exchange reads and writes", () => {
  /** What each kind of exchange costs in a history that is full at `size` names, beside as many leases. */
  const costsAt = (size: number) =>
    runInDurableObject(objects.getByName(unique()), async (_, state) => {
      const storage: DurableObjectStorage = state.storage;
      let cursors: { rowsRead: number; rowsWritten: number }[] = [];
      const exec = (sql: string, ...args: unknown[]) => {
        const cursor = storage.sql.exec(sql, ...args);
        cursors.push(cursor);
        return cursor;
      };
      const object = new entryPoint.CacheCoordinator({
        storage: { sql: { exec }, transactionSync: (work) => storage.transactionSync(work) },
      });
      const stub = { fetch: (url: string, init: RequestInit) => object.fetch(new Request(url, init)) };
      const history = new History(durableObjectBackend({ idFromName: String, get: () => stub }));
      await history.send({ record: numbered(size) });
      await history.lease("others", numbered(size, "l"));
      await history.send({ record: ["r1"] });

      const lease = { keys: ["la"], holder: "me", ms: LONG, renew: false, over: "" };
      const kinds: Record<string, Partial<Exchange>> = {
        sync: {},
        cold: { epoch: "", lookup: ["k7", "e7", "tteam"], rulesSince: 0 },
        farBehind: { since: 0 },
        take: { lease },
        blocked: { lease: { ...lease, holder: "another" } },
        renew: { lease: { ...lease, renew: true } },
        release: { lease: { ...lease, renew: true, ms: 0 } },
        record: { record: ["knew"], keep: size },
      };
      const costs: Record<string, { read: number; written: number }> = {};
      for (const [kind, parts] of Object.entries(kinds)) {
        cursors = [];
        await history.from(2, parts);
        costs[kind] = {
          read: cursors.reduce((sum, { rowsRead }) => sum + rowsRead, 0),
          written: cursors.reduce((sum, { rowsWritten }) => sum + rowsWritten, 0),
        };
      }
      return costs;
    });

  it("do not grow with the history, and a sync, a lookup or a wait writes none", async () => {
    const costs = await costsAt(1100);
    expect(await costsAt(11_000)).toEqual(costs);
    expect(Object.keys(costs).filter((kind) => costs[kind]?.written)).toEqual([
      "take",
      "renew",
      "release",
      "record",
    ]);
  });
});

describe("DurableObjectCoordinator", () => {
  /** The real binding, whose first calls fail as the platform documents. A stub that failed stays broken. */
  function failing(...faults: object[]) {
    const binding = {
      stubs: 0,
      idFromName: (name: string) => objects.idFromName(name),
      get(id: never) {
        const fault = faults[binding.stubs++];
        return fault
          ? { fetch: () => Promise.reject(Object.assign(new Error("reset"), fault)) }
          : objects.get(id);
      },
    };
    return binding;
  }

  it("tries once more, on a new stub, when the failure is retryable", async () => {
    const binding = failing({ retryable: true });
    expect(await userOn(binding).remove("ada")).toEqual({ val: undefined });
    expect(binding.stubs).toBe(2);
  });

  it.each([
    [[{ retryable: true }, { retryable: true }]],
    [[{ retryable: true, overloaded: true }]],
    [[{ remote: true }]],
  ])("gives up after %j", async (faults) => {
    const binding = failing(...faults);
    const { err } = await userOn(binding).remove("ada");
    expect(err).toMatchObject({ code: "coordinator_failed", tier: "durable-object", cause: faults.at(-1) });
    expect(binding.stubs).toBe(faults.length);
  });

  it.each([
    ["none", undefined],
    ["an unset binding", { binding: env.MISSING }],
    ["a KV binding", { binding: env.KV }],
    ["the binding's name", { binding: "COORDINATOR" }],
  ])("refuses as its configuration %s", (_, config) => {
    expect(() => new DurableObjectCoordinator(config as DurableObjectCoordinatorConfig)).toThrow(
      new TypeError("cairn-cache: binding must be a Durable Object binding, such as env.COORDINATOR"),
    );
  });
});
