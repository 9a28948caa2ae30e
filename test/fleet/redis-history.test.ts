import { Redis } from "ioredis";
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import type { CoordinatorBackend, Exchange } from "../../src/fleet/history.ts";
import { exchange } from "../../src/fleet/redis/exchange.ts";
import { redisBackend } from "../../src/fleet/redis/redis-coordinator.ts";
import { keysOf, SCRIPT } from "../../src/fleet/redis/script.ts";
import { socketAdapter } from "../../stores/redis/socket-client.ts";
import { everythingIn } from "../support/fleet-redis.ts";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.ts";
import { History, LONG, numbered } from "./suite-history.ts";

describe.skipIf(!hasRedis())("a history in Redis", () => {
  let server: RedisServer;
  let redis: Redis;

  beforeAll(async () => {
    server = await startRedis();
    redis = new Redis(server.url);
  });
  beforeEach(async () => void (await redis.flushall()));
  afterAll(() => {
    redis.disconnect();
    return server.stop();
  });

  const newHistory = () => new History(redisBackend(redis));
  const leaseOf = (holder: string, keys: string[], ms = LONG) => ({
    keys,
    holder,
    ms,
    renew: false,
    over: "",
  });

  /** The backend, with `body` as the Lua function through which the script sends its commands. */
  function instrumented(body: string): CoordinatorBackend {
    const script = `local count = 0\n${SCRIPT.replace("redis.call", `function(...) ${body} end`)}`;
    const { send } = socketAdapter(redis);
    return {
      ...redisBackend(redis),
      exchange: (name, request) => exchange(send, script, name, { ...request, checkServer: true }),
    };
  }

  /** The script as Upstash runs it, without the commands that only make sure. */
  const billedBackend = (): CoordinatorBackend => ({
    ...redisBackend(redis),
    exchange: (name, request) => exchange(socketAdapter(redis).send, SCRIPT, name, request),
  });

  async function limitMemory(bytes: number, policy: string): Promise<void> {
    await redis.config("SET", "maxmemory-policy", policy, "maxmemory", bytes);
    onTestFinished(async () => void (await redis.config("SET", "maxmemory", 0)));
  }

  async function outliveLeases(ms: number): Promise<void> {
    const now = async () =>
      redis.time().then(([seconds, micros]) => Number(seconds) * 1e3 + Number(micros) / 1e3);
    const end = (await now()) + ms;
    await vi.waitUntil(async () => (await now()) > end, { timeout: 30_000, interval: 5 });
  }

  describe("that loses a part", () => {
    it.each([0, 1, 2, 3])("starts anew when key %i is gone, whatever the exchange", async (lost) => {
      for (const parts of [{}, { record: ["kb", "r2"] }, { lease: leaseOf("other", ["la"]) }]) {
        const history = newHistory();
        const { epoch } = await history.send({ record: ["ka", "r1"], lease: leaseOf("holder", ["la"]) });
        expect(await redis.del(keysOf(history.name)[lost] as string)).toBe(1);

        const reply = await history.from(1, parts);
        expect(reply).toMatchObject({ floor: 0, delta: undefined });
        expect(reply.epoch).not.toBe(epoch);
        expect(reply.blocker).toBeUndefined();
        const held = await history.send({ lookup: ["ka"], rulesSince: 0 });
        expect(held).toMatchObject({ epoch: reply.epoch, found: parts.record ? [["r2", 1]] : [] });
      }
    });

    it.each<[string, number, Partial<Exchange>]>([
      ["names", 1, { lookup: ["ka"] }],
      ["rules", 2, { rulesSince: 0 }],
      ["rules", 2, { rulesSince: 1 }],
      ["names", 1, { since: 0 }],
      ["names", 1, { record: ["kb"] }],
    ])("never answers from missing %s where commands are billed: key %i, %j", async (_, lost, parts) => {
      const history = new History(billedBackend());
      await history.send({ record: ["ka"] });
      const { epoch } = await history.send({ record: ["r1"] });
      await redis.del(keysOf(history.name)[lost] as string);
      expect((await history.from(2, parts)).epoch).not.toBe(epoch);
    });

    it.each(["epoch", "seq", "floor"])("starts anew when the head lacks its %s", async (field) => {
      const history = newHistory();
      const { epoch } = await history.send({ record: ["ka"] });
      await redis.hdel(keysOf(history.name)[0] as string, field);
      expect((await history.from(1)).epoch).not.toBe(epoch);
    });

    it("is whole or new after Redis has evicted keys at random", async () => {
      const histories = numbered(40).map(newHistory);
      const changes = [...numbered(100, "k".repeat(100)), ...numbered(100, "r".repeat(100))];
      const used = async () => Number(/used_memory:(\d+)/.exec(await redis.info("memory"))?.[1]);
      const before = await used();
      for (const history of histories) await history.send({ record: changes });
      await limitMemory(Math.round(before + 0.8 * ((await used()) - before)), "allkeys-random");
      await vi.waitUntil(async () => (await redis.dbsize()) < 150, { timeout: 30_000, interval: 5 });
      await redis.config("SET", "maxmemory", 0);

      for (const history of histories) {
        const { epoch } = history;
        const isWhole = (await redis.exists(keysOf(history.name))) === 4;
        const reply = await history.from(0);
        expect([reply.epoch === epoch, reply.delta?.length]).toEqual(
          isWhole ? [true, 200] : [false, undefined],
        );
      }
    });

    it("starts anew when Redis comes back from a snapshot, though no caller is ahead of it", async () => {
      const crashing = await startRedis();
      const client = new Redis(crashing.url).on("error", () => {});
      onTestFinished(() => crashing.stop().then(() => client.disconnect()));
      const history = new History(redisBackend(client));
      const { epoch } = await history.send({ record: ["ka"] });
      await crashing.call("SAVE");
      await history.send({ record: ["k-revoked"] });
      await crashing.restart();

      expect(await client.hget(keysOf(history.name)[0] as string, "epoch")).toBe(epoch);
      expect((await history.from(1)).epoch).not.toBe(epoch);
    });

    it("is shared with a user who has only the commands that it needs, and not INFO", async () => {
      const commands =
        "eval evalsha exists unlink time hmget hset hdel zadd zcard zmscore zrange zrangebyscore zrem zremrangebyrank";
      await redis.acl(
        "SETUSER",
        "least",
        "on",
        ">word",
        "~cairn1.*",
        ...commands.split(" ").map((name) => `+${name}`),
      );
      const client = redis.duplicate({ username: "least", password: "word", enableReadyCheck: false });
      onTestFinished(() => client.disconnect());
      const ours = newHistory();
      const { epoch } = await ours.send({ record: ["ka"] });
      const theirs = new History(redisBackend(client), ours.name);
      const lease = leaseOf("holder", ["la"]);
      expect(await theirs.send({ record: ["kb"], keep: 1, lookup: ["kb"], lease })).toMatchObject({
        epoch,
        floor: 1,
      });
      await theirs.lease("holder", ["la"], { renew: true, ms: 0 });
      // This user could not sweep away what a lease leaves behind, so it leaves nothing.
      expect((await redis.hkeys(keysOf(ours.name)[0] as string)).join()).not.toContain("la");
      expect(await ours.from(1)).toMatchObject({ epoch, delta: [["kb", 2]] });
      expect((await theirs.from(9)).seq).toBe(0);
    });

    it("has no expiry, so that the volatile policies never evict it", async () => {
      const history = newHistory();
      await history.send({ record: ["ka", "r1"], lease: leaseOf("holder", ["la"]) });
      expect(await Promise.all(keysOf(history.name).map((key) => redis.pttl(key)))).toEqual([-1, -1, -1, -1]);
    });
  });

  describe("whose script fails", () => {
    it("refuses changes while Redis is full, stays as it is and still answers", async () => {
      const history = newHistory();
      const { epoch } = await history.send({ record: ["ka"] });
      const before = await everythingIn(server);
      await limitMemory(1, "noeviction");
      await expect(history.send({ record: ["kb"], keep: 1 })).rejects.toThrow("Redis failed: OOM");
      await expect(history.lease("holder", ["la"])).rejects.toThrow("Redis failed: OOM");
      expect(await history.from(0)).toMatchObject({ epoch, seq: 1, delta: [["ka", 1]] });
      expect(await everythingIn(server)).toEqual(before);
    });

    it.each<[string, Partial<Exchange>]>([
      ["records and trims", { record: ["kb", ...numbered(600, "t"), ...numbered(256, "rule")], keep: 601 }],
      ["starts it anew", { since: 9, record: ["kc"] }],
      ["takes leases and drops dead ones", { lease: leaseOf("other", ["lb", "lc"]) }],
      ["releases a lease", { lease: { ...leaseOf("holder", ["la"], 0), renew: true } }],
    ])("is still true after each command of an exchange that %s", async (_, parts) => {
      const acknowledged = { ka: 1, r1: 2, kb: 3 };
      let step = 0;
      for (let isDone = false; !isDone; step++) {
        const history = newHistory();
        for (const change of Object.keys(acknowledged)) await history.send({ record: [change] });
        await history.lease("holder", ["la"]);
        await history.lease("dead", ["ld"], { ms: 1 });
        if (parts.lease) await outliveLeases(1);
        const { epoch, name } = history;
        const failing = instrumented(
          `count = count + 1 if count > ${step} then error({ err = 'OOM' }) end return redis.call(...)`,
        );
        isDone = await new History(failing, name).send({ epoch, since: 3, ...parts }).then(Boolean, (err) => {
          expect(err.message).toBe("Redis failed: OOM");
          return false;
        });

        const reply = await history.send({ lookup: ["ka", "kb", "kc", "t0"], rulesSince: 0 });
        const found = new Map(reply.found);
        expect(Math.max(reply.floor, ...found.values())).toBeLessThanOrEqual(reply.seq);
        if (!parts.since) expect(reply.epoch).toBe(epoch);
        for (const [change, seq] of Object.entries(acknowledged)) {
          if (reply.epoch !== epoch) expect(found.has(change)).toBe(false);
          else expect(found.get(change) ?? reply.floor).toBeGreaterThanOrEqual(seq);
        }
        // Whatever was left of a lease, its key can be loaded again once the holder has released it.
        for (const holder of ["holder", "other"]) {
          await history.lease(holder, ["la", "lb", "lc"], { renew: true, ms: 0 });
        }
        expect(await history.lease("next", ["la", "lb", "lc"])).toBeUndefined();
      }
      expect(step).toBeGreaterThan(5);
    });

    it("leaves alone a key of another type that has one of its names", async () => {
      const history = newHistory();
      const [head = ""] = keysOf(history.name);
      await redis.set(head, "theirs");
      await expect(history.send()).rejects.toThrow("Redis failed: WRONGTYPE");
      expect(await redis.get(head)).toBe("theirs");
    });
  });

  describe("that is large", () => {
    async function historyOf(names: number): Promise<History> {
      const history = newHistory();
      for (let batch = 0; batch < names / 2000; batch++) {
        await history.send({ record: numbered(2000, `k${batch}-`) });
        await history.lease("holder", numbered(200, `l${batch}-`));
      }
      return history;
    }

    it("has each exchange touch as many members as a small one does", async () => {
      const counting = instrumented(`local reply = redis.call(...)
        local members = type(reply) == 'table' and #reply or (...):match('^ZREM') and reply or 0
        redis.call('INCRBY', 'work', 1 + members)
        return reply`);
      async function workOn(names: number): Promise<number[]> {
        const { name, epoch } = await historyOf(names);
        const seq = names / 2000;
        const work = [];
        for (const parts of [
          { epoch, since: seq },
          { epoch, since: 0 },
          { lookup: ["k0-1", "absent"], rulesSince: 0 },
          { lease: leaseOf("other", ["l-new"]) },
          { record: ["k-new"], keep: names },
          { record: ["k-newer"], keep: 10 },
        ]) {
          await new History(counting, name).send(parts);
          work.push(Number(await redis.getdel("work")));
        }
        return work;
      }
      const small = await workOn(2000);
      expect(small).not.toContain(0);
      expect(await workOn(40_000)).toEqual(small);
    });

    it("shrinks to a lowered `keep` over several exchanges, with a true floor on the way", async () => {
      const history = await historyOf(4000);
      const sizes = [];
      for (const change of numbered(4)) {
        const { floor } = await history.send({ record: [change], keep: 10 });
        sizes.push([floor, (await redis.zcard(keysOf(history.name)[1] as string)) - 1]);
      }
      expect(sizes.join(" ")).toBe("1,3000 2,2000 2,1000 2,10");
    });
  });

  describe("with leases", () => {
    it.each([
      ["RedisCoordinator", () => redisBackend(redis)],
      ["UpstashCoordinator", billedBackend],
    ])("drops those that are dead, and the traces of old ones, as %s takes others", async (_, backend) => {
      const history = new History(backend());
      const [head = ""] = keysOf(history.name);
      await history.lease("dead", numbered(150, "l"), { ms: 1 });
      await redis.hset(head, Object.fromEntries(numbered(150, ".l").map((field) => [field, 1])));
      await outliveLeases(1);
      for (let take = 0; take < 130; take++) {
        await history.lease("holder", ["l0"]);
        expect((await history.lease("other", ["l0"]))?.holder).toBe("holder");
        await history.lease("holder", ["l0"], { renew: true, ms: 0 });
      }
      expect((await redis.hkeys(head)).filter((field) => /^[:.]/.test(field))).toEqual([".l0"]);
    });

    it("goes by the clock of Redis, not by the caller's", async () => {
      const history = newHistory();
      await history.lease("holder", ["la"]);
      vi.setSystemTime(Date.now() + 10 * LONG);
      onTestFinished(() => void vi.useRealTimers());
      expect((await history.lease("other", ["la"]))?.ms).toBeGreaterThan(LONG / 2);
    });
  });
});
