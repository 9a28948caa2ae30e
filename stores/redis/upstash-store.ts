import { recognizeCopies } from "../../src/contract/copies.ts";
import type { CodecOptions } from "../base/codec.ts";
import { CommandStore } from "./command-store.ts";
import { type UpstashClient, upstashIdentity, upstashSend } from "./upstash-client.ts";

/** The options of `UpstashRedisStore`. */
export interface UpstashRedisStoreConfig extends CodecOptions {
  /** A `Redis` from `@upstash/redis`, with any options. It may be built per request. */
  redis: UpstashClient;
}

/**
 * A shared store in Upstash Redis, over HTTP. It also reads the entries that `@unkey/cache` left there.
 *
 * @example
 * new UpstashRedisStore({ redis: Redis.fromEnv() });
 */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache, which lets one store serve every namespace
export class UpstashRedisStore<TNamespace extends string = string, TValue = any> extends CommandStore<
  TNamespace,
  TValue
> {
  readonly name = "upstash-redis";
  readonly #identity: object;

  constructor(config: UpstashRedisStoreConfig) {
    super(config, upstashSend(config?.redis));
    this.#identity = upstashIdentity(config.redis);
    this.shareRequestsOfOneTick();
  }

  /** The same for all clients with one URL and token. Not a field, as it may be the client, which shows its token. */
  get identity(): object {
    return this.#identity;
  }
}

recognizeCopies(UpstashRedisStore, "UpstashRedisStore");
