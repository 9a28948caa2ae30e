import { assertOption } from "../../src/contract/error.ts";
import { settle } from "../base/settle.ts";
import { type Command, redisFailure, type Send } from "./command.ts";

/** A `Redis` or `Cluster` from ioredis, or a client, pool or cluster from node-redis. */
export type RedisClient =
  | { call(command: string, args: string[]): Promise<unknown> }
  | { sendCommand(...args: never[]): Promise<unknown> };

/** A client that talks to Redis over sockets, whichever package it is from. */
export interface SocketAdapter {
  /** Adds `keyPrefix` to keys. On a cluster, MGET and DEL may span slots; other commands may not. */
  send: Send;
  keyPrefix: string;
  isCluster: boolean;
  /** A `Send` to each server that holds keys, for commands without keys. Rejects rather than leave one out. */
  servers(): Promise<Send[]>;
}

type Run = (command: Command) => Promise<unknown>;

interface Driver {
  run: Run;
  /** Text, or bytes that are taken for UTF-8. */
  keyPrefix: unknown;
  /** Present on a cluster. */
  masters?: (() => Promise<Run[]>) | undefined;
}

interface IoRedis {
  /** Flattens one level of lists, also when it auto-pipelines. */
  call(command: string, ...args: (string | string[])[]): Promise<unknown>;
  options?: { keyPrefix?: unknown };
  nodes?(role: "master"): IoRedis[];
  refreshSlotsCache(done: (error?: unknown) => void): void;
}

interface NodeRedis {
  sendCommand(...args: unknown[]): Promise<unknown>;
  /** The one place where a client, a pool and a cluster all show their `keyPrefix`. */
  _keyPrefix?: unknown;
  masters: { id: string; address: string }[];
  nodeClient?(master: unknown): NodeRedis | Promise<NodeRedis>;
}

function ioRedisDriver(redis: IoRedis): Driver {
  const { nodes } = redis;
  return {
    run: (command) => redis.call(...command),
    keyPrefix: redis.options?.keyPrefix,
    masters:
      nodes &&
      (async () => {
        // ioredis knows no master before it connects, and forgets one whose connection ends.
        await redis.call("PING");
        await new Promise((resolve, reject) =>
          redis.refreshSlotsCache((error) => (error ? reject(error) : resolve(0))),
        );
        return nodes.call(redis, "master").map((node) => ioRedisDriver(node).run);
      }),
  };
}

/** Replies as text and numbers, even if the client maps them to other types. */
const PLAIN = { typeMapping: {} };

function nodeRedisDriver(redis: NodeRedis): Driver {
  const { nodeClient, _keyPrefix: keyPrefix = "" } = redis;
  const run: Run = (command) => {
    // Unlike ioredis, node-redis does not prefix the keys of a raw command.
    const parts = command.map((part) => (Array.isArray(part) ? part.map((key) => keyPrefix + key) : part));
    // Several times as fast as `flat`.
    const args = ([] as string[]).concat(...parts);
    return nodeClient
      ? redis.sendCommand(parts.find(Array.isArray)?.[0], false, args, PLAIN)
      : redis.sendCommand(args, PLAIN);
  };
  return {
    run,
    keyPrefix,
    masters:
      nodeClient &&
      (async () => {
        // node-redis learns of a new master only when a key is redirected to it.
        const ranges = (await run(["CLUSTER", "SLOTS"])) as [number, number, [string, number, string]][];
        // A node that starts anew has another id, and one that has met no other gives no host.
        const known = new Set(redis.masters.flatMap(({ id, address }) => [id, address]));
        if (!ranges.every(([, , [host, port, id]]) => known.has(id) || known.has(`${host}:${port}`)))
          throw new Error("The client does not know every master");
        return redis.masters.map(
          (master) => async (command) => nodeRedisDriver(await nodeClient.call(redis, master)).run(command),
        );
      }),
  };
}

/** Fixed words of the clients and of Redis, which hold no data. */
const CLIENT_REASON =
  /^(connect |read |write |getaddrinfo )E[A-Z_]+|^(ERR (unknown command|max number of clients reached)|Connection is closed|Command timed out|Stream isn't writeable|Reached the max retries per request limit|Cluster is(n't ready| disconnect\w+)|None of startup nodes is available|Failed to refresh slots cache|Too many Cluster redirections|The client (is closed|is offline|does not know every master)|Socket closed unexpectedly|Disconnects client)/;

function fail(thrown: unknown): never {
  throw redisFailure(thrown, CLIENT_REASON.exec(Object(thrown).message)?.[0]);
}

/** The clients write commands without waiting for replies, so a batch takes one round trip to each server. */
const sendBy =
  (run: Run): Send =>
  async (commands) => {
    try {
      // Every read is one command, and need not pay for a batch.
      return commands[1] ? await settle(commands.map(run)) : [await run(commands[0] as Command)];
    } catch (thrown) {
      return fail(thrown);
    }
  };

/**
 * A cluster refuses keys of different slots in one command, and while a slot moves even keys of one
 * slot. A command for each key is always allowed.
 */
const keyByKey =
  (run: Run): Run =>
  async (command) => {
    const [name, keys] = command;
    if (name !== "MGET" && name !== "DEL") return run(command);
    const singles = (keys as string[]).map((key): Command => [name, [key]]);
    const replies = await settle(singles.map(run));
    return name === "MGET" ? replies.flat() : replies.filter(Number).length;
  };

/** Adapts the `redis` option, or refuses it with a `TypeError`. */
export function socketAdapter(redis: RedisClient): SocketAdapter {
  const client = Object(redis);
  assertOption(
    client.sendCommand && client.connect,
    "redis",
    "a client from ioredis or redis; one from @upstash/redis needs the Upstash class",
  );
  assertOption(!client.getMasterNode, "redis", "a client, pool or cluster; for Sentinel, use ioredis");
  const { run, keyPrefix, masters } = client.call
    ? ioRedisDriver(client)
    : // In the legacy mode of node-redis 4, a command gives no promise, and so would never seem to fail.
      nodeRedisDriver(client.options?.legacyMode ? client.v4 : client);
  const prefix = `${keyPrefix ?? ""}`;
  assertOption(!prefix.includes("\ufffd"), "the keyPrefix of redis", "text, or bytes that are UTF-8");
  const send = sendBy(masters ? keyByKey(run) : run);
  return {
    send,
    keyPrefix: prefix,
    isCluster: !!masters,
    servers: async () => (masters ? (await masters().catch(fail)).map(sendBy) : [send]),
  };
}
