import { recognizeCopies } from "../../src/contract/copies.ts";
import type { CodecOptions } from "../base/codec.ts";
import { redisFailure, type Send } from "./command.ts";
import { CommandStore, scanServer } from "./command-store.ts";
import { type RedisClient, type SocketAdapter, socketAdapter } from "./socket-client.ts";

/** The options of `RedisStore`. */
export interface RedisStoreConfig extends CodecOptions {
  /**
   * A `Redis` or `Cluster` from ioredis, or a connected client, pool or cluster from node-redis.
   * Its `keyPrefix` is honoured. The store never closes it.
   */
  redis: RedisClient;
}

/** The slots that each master says it has. One that is on its way in or out is in square brackets. */
async function slotsOf(masters: Send[]): Promise<string> {
  const replies = await Promise.all(masters.map((send) => send([["CLUSTER", "NODES"]])));
  return `${replies.map((reply) => /myself,(?:\S+ ){5}\S+(.*)/.exec(`${reply}`)?.[1])}`;
}

/**
 * A shared store in Redis or Redis Cluster, by ioredis or node-redis.
 *
 * @example
 * new RedisStore({ redis: new Redis(process.env.REDIS_URL) });
 */
// biome-ignore lint/suspicious/noExplicitAny: as in every store, so that one store serves every namespace
export class RedisStore<TNamespace extends string = string, TValue = any> extends CommandStore<
  TNamespace,
  TValue
> {
  readonly name = "redis";
  readonly #adapter: SocketAdapter;
  readonly #redis: RedisClient;

  constructor(config: RedisStoreConfig) {
    const adapter = socketAdapter(config?.redis);
    super(config, adapter.send);
    this.#adapter = adapter;
    this.#redis = config.redis;
  }

  /** The client. Not a field, or logging the store would print the client's password. */
  get identity(): object {
    return this.#redis;
  }

  protected override async *scan(prefix: string): AsyncIterable<string[]> {
    const { servers, keyPrefix, isCluster } = this.#adapter;
    const sends = await servers();
    const slots = isCluster && (await slotsOf(sends));
    for (const send of sends) yield* scanServer(send, prefix, keyPrefix);
    // A key that moved to a master whose turn was over has been passed by.
    if (slots && (slots.includes("[") || slots !== (await slotsOf(sends))))
      throw redisFailure(undefined, "Slots moved during the scan");
  }
}

recognizeCopies(RedisStore, "RedisStore");
