import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { createClient } from "@libsql/client";
import { Cluster, Redis } from "ioredis";
import {
  type Coordinator,
  type CoordinatorOptions,
  LibSQLCoordinator,
  RedisCoordinator,
} from "../../src/fleet/index.ts";
import { LibSQLStore, RedisStore, type Store } from "../../stores/index.ts";
import { hasRedis, startRedis, startRedisCluster } from "./redis.ts";

/** One process's way to a backend. */
export interface Connection {
  store(): Store<string, string>;
  coordinator(options: CoordinatorOptions): Coordinator;
  /** Calls `hook` in place of sending the next release of a lease, as though the process froze and the release was lost. */
  beforeNextRelease?(hook: () => void): void;
  close(): void;
}

/** A shared store and a coordinator for real processes. The test starts it, and each process connects. */
export interface Backend {
  isAvailable(): boolean;
  start(): Promise<{ address: string; stop(): unknown }>;
  connect(address: string): Connection;
}

const onRedis = (redis: Redis | Cluster): Connection => ({
  store: () => new RedisStore({ redis }),
  coordinator: (options) => new RedisCoordinator({ redis, ...options }),
  beforeNextRelease(hook) {
    const { call } = redis;
    redis.call = ((...args: Parameters<typeof call>) => {
      if (!`${args.at(-1)}`.includes('"ms":0,')) return call.apply(redis, args);
      redis.call = call;
      // The cache starts its timer first.
      setImmediate(hook);
      return new Promise(() => {});
    }) as typeof call;
  },
  close: () => redis.disconnect(),
});

export const BACKENDS = {
  Redis: {
    isAvailable: hasRedis,
    start: () => startRedis().then(({ url, stop }) => ({ address: url, stop })),
    connect: (url) => onRedis(new Redis(url)),
  },
  "Redis Cluster": {
    isAvailable: hasRedis,
    start: () => startRedisCluster().then(({ nodes, stop }) => ({ address: `${nodes[0]?.url}`, stop })),
    connect: (url) => onRedis(new Cluster([url], { slotsRefreshTimeout: 30_000 })),
  },
  "a libSQL file": {
    isAvailable: () => true,
    async start() {
      const directory = mkdtempSync(join(tmpdir(), "cairn-fleet-"));
      const url = pathToFileURL(join(directory, "fleet.db")).href;
      const client = createClient({ url });
      await client.execute("PRAGMA journal_mode = WAL");
      client.close();
      return { address: url, stop: () => rmSync(directory, { recursive: true, force: true }) };
    },
    connect(url) {
      // A busy machine may hold up the process that has the lock for seconds.
      const client = createClient({ url, timeout: 30_000 });
      return {
        store: () => new LibSQLStore({ client }),
        coordinator: (options) => new LibSQLCoordinator({ client, ...options }),
        close: () => client.close(),
      };
    },
  },
} satisfies Record<string, Backend>;

export type BackendName = keyof typeof BACKENDS;
