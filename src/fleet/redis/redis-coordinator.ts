import { type RedisClient, socketAdapter } from "../../../stores/redis/socket-client.ts";
import { recognizeCopies } from "../../contract/copies.ts";
import { Coordinator, type CoordinatorOptions } from "../coordinator.ts";
import type { CoordinatorBackend } from "../history.ts";
import { exchange } from "./exchange.ts";
import { SCRIPT } from "./script.ts";

/**
 * The options of `RedisCoordinator`.
 *
 * @example
 * const config: RedisCoordinatorConfig = { redis, onOutage: "bypass" };
 */
export interface RedisCoordinatorConfig extends CoordinatorOptions {
  /**
   * A `Redis` or `Cluster` from ioredis, or a connected client, pool or cluster from node-redis. It may be
   * the client of a `RedisStore`. Its `keyPrefix` is honoured, and it is never closed.
   */
  redis: RedisClient;
}

/** The histories in a Redis or Redis Cluster. */
export function redisBackend(redis: RedisClient): CoordinatorBackend {
  const { send } = socketAdapter(redis);
  return {
    name: "redis",
    identity: redis,
    exchange: (history, request) => exchange(send, SCRIPT, history, { ...request, checkServer: true }),
  };
}

/**
 * Coordinates the processes that share a Redis or Redis Cluster, of version 6.2 or later.
 *
 * @example
 * new Namespace<User>(ctx, { stores, coordinator: new RedisCoordinator({ redis }) });
 */
export class RedisCoordinator extends Coordinator {
  constructor(config: RedisCoordinatorConfig) {
    super(redisBackend(config?.redis), config);
  }
}

recognizeCopies(RedisCoordinator, "RedisCoordinator");
