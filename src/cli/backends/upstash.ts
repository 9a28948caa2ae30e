import { upstashSend } from "../../../stores/redis/upstash-client.ts";
import { UpstashRedisStore } from "../../../stores/redis/upstash-store.ts";
import { upstashBackend } from "../../fleet/redis/upstash-coordinator.ts";
import type { Address } from "../address.ts";
import type { Setup } from "../setup.ts";
import { type Backend, peer } from "./backend.ts";
import { redisHistories } from "./redis-histories.ts";

/** An Upstash database, over its REST API. */
export async function openUpstash({ url, token }: Address, { timeout }: Setup): Promise<Backend> {
  const { Redis } = await peer("@upstash/redis", import("@upstash/redis"));
  const { origin, pathname } = new URL(url);
  const redis = new Redis({
    url: origin + pathname,
    token,
    // One quick retry is for a kept connection that the server has just closed.
    retry: { retries: 1, backoff: () => 50 },
    signal: () => AbortSignal.timeout(timeout),
    enableTelemetry: false,
  });
  const send = upstashSend(redis);
  await send([["PING"]]);
  return {
    store: new UpstashRedisStore({ redis }),
    ...redisHistories(send, upstashBackend(redis)),
    close() {},
  };
}
