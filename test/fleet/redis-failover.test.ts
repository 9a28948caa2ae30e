import * as cairn from "cairn-cache";
import { type CoordinatorOptions, RedisCoordinator } from "cairn-cache/fleet";
import { Redis } from "ioredis";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { keysOf } from "../../src/fleet/redis/script.ts";
import { loadFirstRelease } from "../support/first-release.ts";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.ts";

const { unwrap } = cairn;
const today = { ...cairn, RedisCoordinator };
const firstRelease = await loadFirstRelease<typeof today>(
  'export * from "./src/index.ts"; export * from "./src/fleet/index.ts";',
);

const epochOn = (server: RedisServer) => server.call("HGET", keysOf(".user")[0] as string, "epoch");

async function newServer(): Promise<RedisServer> {
  const server = await startRedis({ args: ["--repl-diskless-sync-delay", "0"] });
  onTestFinished(server.stop);
  return server;
}

async function follow(replica: RedisServer, primary: RedisServer): Promise<void> {
  await replica.call("REPLICAOF", primary.host, primary.port);
  const isFollowing = async () =>
    `${await replica.call("INFO", "replication")}`.includes("master_link_status:up");
  await vi.waitUntil(isFollowing, { timeout: 30_000, interval: 10 });
}

const promote = (server: RedisServer) => server.call("REPLICAOF", "NO", "ONE");

/** An isolate with a memory of its own. */
function userOn(server: RedisServer, options: CoordinatorOptions = {}, release = today) {
  const redis = new Redis(server.url).on("error", () => {});
  onTestFinished(() => redis.disconnect());
  return release.createCache({
    user: new release.Namespace<string>({
      stores: [new release.MemoryStore()],
      coordinator: new release.RedisCoordinator({ redis, maxLag: 0, ...options }),
      storeTimeout: "30s",
    }),
  }).user;
}

describe.skipIf(!hasRedis())(
  "a Redis that acknowledged a removal, lost it as a replica, and is primary again",
  () => {
    it.each([
      ["serve", "today's release", today],
      ["bypass", "today's release", today],
      ["bypass", "the first release", firstRelease],
    ] as const)(
      'serves nothing from before, with "%s", in a history begun by %s',
      async (onOutage, _, founder) => {
        const [a, b] = [await newServer(), await newServer()];
        await follow(b, a);
        const remover = userOn(a, {}, founder);
        unwrap(await remover.set("other", "value"));
        const isCopied = async () => (await epochOn(b)) === (await epochOn(a));
        const reader = userOn(a, { onOutage });
        // Where the first release began the history, the replica never gets the replication id.
        if (founder === today) unwrap(await reader.swr("key", () => "revoked"));
        await vi.waitUntil(isCopied, { timeout: 30_000, interval: 10 });
        await promote(b);
        expect(await reader.swr("key", () => "revoked")).toEqual({ val: "revoked" });

        unwrap(await remover.remove("key"));
        await follow(a, b);
        await promote(a);
        expect(await reader.get("key")).toEqual({ val: undefined });
      },
    );
  },
);

describe.skipIf(!hasRedis())("isolates of two releases on one Redis", () => {
  it.each([
    ["keep the first release's epoch", false, 1],
    ["agree on a second epoch if the server was promoted at some time", true, 2],
  ])("%s", async (_, wasPromoted, epochCount) => {
    const server = await newServer();
    if (wasPromoted) await follow(server, await newServer()).then(() => promote(server));
    const users = [userOn(server, {}, firstRelease), userOn(server)];
    const epochs = new Set<unknown>();
    for (const user of [...users, ...users, ...users]) {
      unwrap(await user.set("key", "value"));
      epochs.add(await epochOn(server));
    }
    expect(epochs.size).toBe(epochCount);
  });
});
