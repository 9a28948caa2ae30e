import { RedisCoordinator } from "cairn-cache/fleet";
import { redisBackend } from "../../src/fleet/redis/redis-coordinator.ts";
import type { RedisClient } from "../../stores/redis/socket-client.ts";
import type { Subject } from "../fleet/suite.ts";
import type { RedisServer } from "./redis.ts";

/** What Redis holds under one key: the fields of a hash, or the members and scores of a sorted set. */
export async function contentsOf(server: RedisServer, key: string): Promise<Record<string, string>> {
  const isHash = (await server.call("TYPE", key)) === "hash";
  const reply = isHash ? server.call("HGETALL", key) : server.call("ZRANGE", key, 0, -1, "WITHSCORES");
  const flat = (await reply) as string[];
  return Object.fromEntries(flat.flatMap((item, at) => (at % 2 ? [] : [[item, flat[at + 1] as string]])));
}

/** Every key of a server that holds only histories, with its contents. */
export async function everythingIn(server: RedisServer): Promise<Record<string, Record<string, string>>> {
  const keys = (await server.call("KEYS", "*")) as string[];
  return Object.fromEntries(await Promise.all(keys.map(async (key) => [key, await contentsOf(server, key)])));
}

/** The parts of a subject that look behind the client's back. */
export const backendOf = (servers: () => RedisServer[]): Pick<Subject, "flush" | "dump"> => ({
  flush: () => Promise.all(servers().map((server) => server.call("FLUSHALL"))),
  dump: async () => JSON.stringify(await Promise.all(servers().map(everythingIn))),
});

/** A client with an identity of its own, which tells `onTrip` of each command before `redis` sends it. */
export function watched(redis: RedisClient, onTrip: () => void): RedisClient {
  return new Proxy(redis, {
    get(target, name) {
      const member = Reflect.get(target, name);
      if (name !== "call" && name !== "sendCommand") return member;
      return (
        member &&
        (async (...args: unknown[]) => {
          onTrip();
          return member.apply(target, args);
        })
      );
    },
  });
}

/** `RedisCoordinator` on one real client, as a subject of the suite. */
export const redisSubject = (
  redis: () => RedisClient,
  servers: () => RedisServer[],
): Subject<RedisClient> => ({
  client: (onTrip) => watched(redis(), onTrip),
  backend: redisBackend,
  coordinator: (client, options) => new RedisCoordinator({ redis: client, ...options }),
  ...backendOf(servers),
});
