import type { Driver, Run } from "./driver.ts";

/** What is used of a client, pool or cluster from node-redis. */
interface NodeRedis {
  sendCommand(...args: unknown[]): Promise<unknown>;
  /** The one place where a client, a pool and a cluster all show their `keyPrefix`. */
  _keyPrefix?: unknown;
  /** A cluster has these two from version 4.6. */
  masters?: Master[];
  nodeClient?(master: Master): NodeRedis | Promise<NodeRedis>;
  /** A cluster has this before version 4.6, and each master then holds its client. */
  getMasters?(): Master[];
}

type Master = { id: string; address?: string; client?: NodeRedis };

type SlotRange = [firstSlot: number, lastSlot: number, master: [host: string, port: number, id: string]];

/** Replies as text and numbers, even if the client maps them to other types. */
const PLAIN_REPLIES = { typeMapping: {} };

const isCluster = (redis: NodeRedis) => Boolean(redis.nodeClient ?? redis.getMasters);

function runOn(redis: NodeRedis): Run {
  const { _keyPrefix: keyPrefix = "" } = redis;
  const needsRouting = isCluster(redis);
  return (command) => {
    // Unlike ioredis, node-redis does not prefix the keys of a raw command.
    const parts = command.map((part) => (Array.isArray(part) ? part.map((key) => keyPrefix + key) : part));
    // Several times as fast as `flat`.
    const args = ([] as string[]).concat(...parts);
    if (!needsRouting) return redis.sendCommand(args, PLAIN_REPLIES);
    const firstKey = parts.find(Array.isArray)?.[0];
    const isReadOnly = false;
    return redis.sendCommand(firstKey, isReadOnly, args, PLAIN_REPLIES);
  };
}

async function mastersOf(cluster: NodeRedis): Promise<Run[]> {
  // node-redis learns of a new master only when a key is redirected to it, so the cluster is asked too.
  const ranges = (await runOn(cluster)(["CLUSTER", "SLOTS"])) as SlotRange[];
  const masters = cluster.masters ?? cluster.getMasters?.() ?? [];
  // A node that starts anew has another id, and one that has met no other gives no host.
  const known = new Set(masters.flatMap(({ id, address }) => [id, address]));
  const isKnown = ([, , [host, port, id]]: SlotRange) => known.has(id) || known.has(`${host}:${port}`);
  if (!ranges.every(isKnown)) throw new Error("The client does not know every master");

  return masters.map((master) => async (command) => {
    const client = await (cluster.nodeClient?.(master) ?? (master.client as NodeRedis));
    return runOn(client)(command);
  });
}

/** Drives a client, pool or cluster of node-redis 4 or later. */
export function nodeRedisDriver(redis: NodeRedis): Driver {
  return {
    run: runOn(redis),
    keyPrefix: redis._keyPrefix,
    masters: isCluster(redis) ? () => mastersOf(redis) : undefined,
  };
}
