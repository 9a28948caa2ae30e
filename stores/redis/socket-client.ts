import { assertOption } from "../../src/contract/error.ts";
import { settle } from "../base/settle.ts";
import { type Command, redisFailure, type Send } from "./command.ts";
import type { Run } from "./driver.ts";
import { ioRedisDriver } from "./ioredis-driver.ts";
import { nodeRedisDriver } from "./node-redis-driver.ts";

/** A `Redis` or `Cluster` from ioredis, or a client, pool or cluster from node-redis. */
export type RedisClient =
  | { call(command: string, args: string[]): Promise<unknown> }
  | { sendCommand(...args: never[]): Promise<unknown> };

/** A client that talks to Redis over sockets, whichever package it is from. */
export interface SocketAdapter {
  /** Adds `keyPrefix` to keys. MGET and DEL may span the slots of a cluster; other commands may not. */
  send: Send;
  keyPrefix: string;
  isCluster: boolean;
  /** A `Send` to each server that holds keys, for commands without keys. Rejects rather than leave one out. */
  servers(): Promise<Send[]>;
}

/** Fixed words of the clients and of Redis, which hold no data. */
const CLIENT_REASON =
  /^(connect |read |write |getaddrinfo )E[A-Z_]+|^(ERR (unknown command|max number of clients reached)|Connection is closed|Command timed out|Stream isn't writeable|Reached the max retries per request limit|Cluster is(n't ready| not connected| disconnect\w+)|None of startup nodes is available|Failed to refresh slots cache|Too many Cluster redirections|The client (is closed|is offline|does not know every master)|Socket closed unexpectedly|Disconnects client)/;

const NEEDS_CLUSTER_CLIENT =
  "The server is one node of a cluster. Connect with Cluster of ioredis or createCluster of redis";

function fail(thrown: unknown): never {
  const { message } = Object(thrown);
  throw redisFailure(thrown, message === NEEDS_CLUSTER_CLIENT ? message : CLIENT_REASON.exec(message)?.[0]);
}

/** The clients write commands without waiting for replies, so a batch takes one round trip to each server. */
const sendBy =
  (run: Run): Send =>
  async (commands) => {
    try {
      // Every read is one command, and need not pay for a batch.
      return commands.length > 1 ? await settle(commands.map(run)) : [await run(commands[0] as Command)];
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

/** The single-node clients whose server has turned out to be a cluster. */
const clientsOnClusters = new WeakSet<object>();

/**
 * A single-node client may be connected to a cluster all the same. An endpoint that serves every slot, such
 * as ElastiCache Serverless, works once commands go key by key. A node that redirects cannot work.
 */
function toleratingCluster(run: Run, client: object): Run {
  const runKeyByKey = keyByKey(run);
  return async function runOrSplit(command): Promise<unknown> {
    const isSplit = clientsOnClusters.has(client);
    try {
      return await (isSplit ? runKeyByKey : run)(command);
    } catch (thrown) {
      const { message } = Object(thrown);
      if (/^(MOVED|ASK) /.test(message)) throw new Error(NEEDS_CLUSTER_CLIENT);
      if (isSplit || !/^(ERR )?CROSSSLOT /.test(message)) throw thrown;
      clientsOnClusters.add(client);
      return runOrSplit(command);
    }
  };
}

/** A scan of one node among several would leave the others' entries behind, and seem to have succeeded. */
async function assertOnlyServer(run: Run): Promise<void> {
  // A server that is no cluster refuses the command. One that is down fails the scan itself.
  const ranges = await run(["CLUSTER", "SLOTS"]).catch(() => []);
  const masters = new Set(Array.isArray(ranges) ? ranges.map(([, , [host, port]]) => `${host}:${port}`) : []);
  if (masters.size > 1) throw redisFailure(undefined, NEEDS_CLUSTER_CLIENT);
}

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
  const send = sendBy(masters ? keyByKey(run) : toleratingCluster(run, client));
  return {
    send,
    keyPrefix: prefix,
    isCluster: !!masters,
    async servers() {
      if (masters) return (await masters().catch(fail)).map(sendBy);
      await assertOnlyServer(run);
      return [send];
    },
  };
}
