import { type CircuitBreakerOptions, withCircuitBreaker, withPrefix } from "cairn-cache/middleware";
import { MemoryStore, RedisStore, type Store } from "cairn-cache/stores";
import { Redis } from "ioredis";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { hasRedis, startRedis } from "../support/redis.ts";
import { fakeClock, fault, gate, listing, live, never, PlainStore, request } from "./support.ts";

/** A breaker that is rebuilt for every call, as in a Worker. */
function guarded(options?: CircuitBreakerOptions) {
  const plain = new PlainStore();
  const store = () => withCircuitBreaker(options).wrap(plain);
  const codes = async (count: number) => {
    const seen = [];
    while (seen.length < count) seen.push((await store().get("n", "k")).err?.code ?? "ok");
    return seen;
  };
  return { plain, store, codes };
}

async function opened() {
  const breaker = guarded();
  breaker.plain.fail();
  await breaker.codes(5);
  breaker.plain.calls.length = 0;
  return breaker;
}

describe("withCircuitBreaker", () => {
  beforeEach(fakeClock);

  it("opens after five failures in a row, and then reads nothing from the store", async () => {
    const { plain, codes, store } = guarded();
    plain.fail();
    await codes(4);
    plain.mend();
    await codes(1);
    plain.fail();
    expect(await codes(6)).toEqual([...Array(5).fill("store_failed"), "circuit_open"]);
    expect((await store().get("n", "k")).err).toMatchObject({
      code: "circuit_open",
      tier: "plain",
      key: "k",
    });
    expect(plain.calls).toHaveLength(10);
  });

  it("keeps reading from a store that only refuses writes", async () => {
    const { plain, codes, store } = guarded();
    plain.fail();
    for (let call = 0; call < 5; call++) await store().set("n", "k", live(1));
    plain.mend();
    expect(await codes(20)).toEqual(Array(20).fill("ok"));
    expect((await store().set("n", "k", live(1))).err?.code).toBe("circuit_open");
  });

  it("keeps writing to a store that only fails reads", async () => {
    const { plain, codes, store } = await opened();
    plain.mend();
    expect((await store().set("n", "k", live(1))).err).toBeUndefined();
    expect(await codes(1)).toEqual(["circuit_open"]);
  });

  it("holds failed removals against neither reads nor writes", async () => {
    const { plain, codes, store } = guarded();
    plain.fail();
    for (let call = 0; call < 5; call++) await store().remove("n", "k");
    plain.mend();
    expect((await store().set("n", "k", live(1))).err).toBeUndefined();
    expect(await codes(1)).toEqual(["ok"]);
  });

  it("lets one call probe after each cooldown, and closes when one is answered", async () => {
    const { plain, codes, store } = await opened();
    vi.advanceTimersByTime(4999);
    expect(await codes(1)).toEqual(["circuit_open"]);
    vi.advanceTimersByTime(1);
    expect(await codes(2)).toEqual(["store_failed", "circuit_open"]);

    vi.advanceTimersByTime(5000);
    const answer = gate();
    plain.before = () => answer.opened;
    const probe = store().get("n", "k");
    expect(await codes(1)).toEqual(["circuit_open"]);
    answer.open();
    await probe;
    expect(await codes(2)).toEqual(["ok", "ok"]);
  });

  it("counts hung calls even if no timer fires, as in a request that has died", async () => {
    const { plain, codes, store } = guarded();
    plain.before = never;
    for (let call = 0; call < 50; call++) store().get("n", "k");
    await vi.advanceTimersByTimeAsync(0);
    vi.clearAllTimers();
    vi.advanceTimersByTime(2000);
    expect(await codes(1)).toEqual(["circuit_open"]);

    // The probe hangs too, and must not keep the circuit open for good.
    vi.advanceTimersByTime(5000);
    store().get("n", "k");
    plain.mend();
    vi.advanceTimersByTime(6999);
    expect(await codes(1)).toEqual(["circuit_open"]);
    vi.advanceTimersByTime(1);
    expect(await codes(2)).toEqual(["ok", "ok"]);
  });

  it("does not take an answer that comes too late for health", async () => {
    const { plain, codes } = guarded({ threshold: 2, timeout: "1s" });
    plain.before = () => new Promise((answer) => setTimeout(answer, 1001));
    const seen = codes(3);
    await vi.advanceTimersByTimeAsync(2002);
    expect(await seen).toEqual(["ok", "ok", "circuit_open"]);
  });

  it("does not hold it against the store that the process was frozen while answers waited", async () => {
    const { plain, codes, store } = guarded();
    const answers = gate();
    plain.before = () => answers.opened;
    const reads = Array.from({ length: 5 }, () => store().get("n", "k"));
    await vi.advanceTimersByTimeAsync(0);
    vi.setSystemTime(Date.now() + 3000);
    answers.open();
    await Promise.all(reads);
    expect(await codes(1)).toEqual(["ok"]);
  });

  it("holds the calls of a dead request against no store that has answered since", async () => {
    const { plain, codes, store } = guarded();
    plain.before = never;
    for (let call = 0; call < 10; call++) store().get("n", "k");
    plain.mend();
    await codes(1);
    vi.advanceTimersByTime(2000);
    expect(await codes(1)).toEqual(["ok"]);
  });

  it.each(["limit", "unserializable", "tampered"] as const)(
    "is neither opened nor closed by %s",
    async (code) => {
      const closed = guarded();
      closed.plain.before = () => Promise.reject(fault(code));
      await closed.codes(10);
      vi.advanceTimersByTime(2000);
      expect(await closed.codes(1)).toEqual([code]);

      const { plain, codes } = await opened();
      vi.advanceTimersByTime(5000);
      plain.before = closed.plain.before;
      await codes(1);
      plain.fail();
      expect(await codes(2)).toEqual(["store_failed", "circuit_open"]);
    },
  );

  it("tries a removal while open, reports how it went, and does not put off the probe", async () => {
    const { plain, store, codes } = await opened();
    vi.advanceTimersByTime(4000);
    expect((await store().remove("n", "k")).err?.code).toBe("store_failed");
    expect(await store().remove("n", [])).toEqual({});
    expect(await codes(1)).toEqual(["circuit_open"]);
    vi.advanceTimersByTime(1000);
    await codes(1);
    plain.mend();
    expect(await store().remove("n", "k")).toEqual({});
    expect(plain.calls).toEqual(["remove", "get", "remove"]);
  });

  it("counts a bulk read in which every key failed; open, it clears but neither lists nor prunes", async () => {
    const inner: Store = new MapStore();
    inner.getMany = async (_, keys) => ({ val: keys.map((key) => fault("store_failed", key)) });
    const store = withCircuitBreaker({ threshold: 1 }).wrap(inner);
    await store.set("n", "k", live(1));
    await store.getMany?.("n", ["a", "b"]);
    await expect(listing(store)).rejects.toMatchObject({ code: "circuit_open" });
    expect((await store.prune?.())?.err?.code).toBe("circuit_open");
    expect([await store.clear?.("n"), await listing(inner)]).toEqual([{}, []]);
  });

  it("recovers when two are stacked", async () => {
    const { plain, store } = guarded();
    const read = async () => (await withCircuitBreaker().wrap(store()).get("n", "k")).err?.code;
    plain.fail();
    while ((await read()) !== "circuit_open");
    plain.mend();
    vi.advanceTimersByTime(5000);
    expect(await read()).toBeUndefined();
  });

  it("keeps a circuit for each keyspace, but only for the last thousand", async () => {
    const plain = new PlainStore();
    const read = async (tenant: number) =>
      (
        await withCircuitBreaker({ threshold: 1 })
          .wrap(withPrefix(`${tenant}`).wrap(plain))
          .get("n", "k")
      ).err?.code;
    plain.fail();
    for (let tenant = 0; tenant <= 1000; tenant++) expect(await read(tenant)).toBe("store_failed");
    expect([await read(1), await read(0)]).toEqual(["circuit_open", "store_failed"]);
  });

  it("spares the cache its wait for a tier that hangs", async () => {
    const { plain, store } = guarded();
    plain.before = never;
    const waiting = Promise.all([..."abcde"].map((key) => request([store()]).cache.swr(key, () => key)));
    await vi.advanceTimersByTimeAsync(2000);
    await waiting;
    // The writes that followed the reads hang as well.
    await vi.advanceTimersByTimeAsync(2000);
    const asked = plain.calls.length;
    expect(await request([store()]).cache.swr("f", () => "loaded")).toEqual({ val: "loaded" });
    expect(plain.calls).toHaveLength(asked);
  });

  it.each([{ threshold: 0 }, { threshold: 1.5 }, { cooldown: "soon" }, { timeout: 0 }])(
    "refuses %j",
    (options) => {
      expect(() => withCircuitBreaker(options)).toThrow(`${Object.keys(options)} must be`);
    },
  );
});

it.skipIf(!hasRedis())(
  "answers every swr while Redis is killed, stops asking it, and uses it again after the restart",
  async () => {
    const server = await startRedis();
    onTestFinished(server.stop);
    // As ioredis does by default, it holds commands back while it has no server: they hang.
    const redis = new Redis(server.url, { retryStrategy: () => 20, maxRetriesPerRequest: null }).on(
      "error",
      () => {},
    );
    onTestFinished(() => redis.disconnect());
    await redis.ping();
    // The clock is the test's, so that a busy machine can neither open the circuit nor end a cooldown.
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    const commands = vi.spyOn(redis, "sendCommand");

    const persistentMap = new Map();
    const build = (storeTimeout: number, memory = persistentMap) =>
      request(
        [new MemoryStore({ persistentMap: memory }), withCircuitBreaker().wrap(new RedisStore({ redis }))],
        { storeTimeout },
      );
    let keys = 0;
    /** Twenty requests for new keys at once. Gives the codes of what they reported. */
    const wave = async (storeTimeout = 30_000) => {
      const requests = Array.from({ length: 20 }, async () => {
        const [{ cache, ctx, errors }, key] = [build(storeTimeout), `key-${keys++}`];
        expect(await cache.swr(key, () => key)).toEqual({ val: key });
        await ctx.drain();
        return errors.map(({ code }) => code);
      });
      return [...new Set((await Promise.all(requests)).flat())];
    };

    expect(await wave()).toEqual([]);
    expect(await server.call("DBSIZE")).toBe(20);

    await Promise.all([wave(100), server.kill()]);
    expect(await wave(100)).toEqual(["store_timeout"]);
    vi.advanceTimersByTime(2000);
    const dataCommands = () => commands.mock.calls.filter(([{ args }]) => `${args}`.includes("key-")).length;
    const sent = dataCommands();
    expect(sent).toBeGreaterThan(40);
    expect([await wave(), await wave()]).toEqual([["circuit_open"], ["circuit_open"]]);
    expect(dataCommands()).toBe(sent);

    await server.restart();
    await redis.ping();
    vi.advanceTimersByTime(5000);
    await wave();
    expect(await wave()).toEqual([]);
    expect((await build(30_000, new Map()).cache.lookup(`key-${keys - 1}`)).val).toMatchObject({
      tier: "redis",
      status: "fresh",
    });
  },
);
