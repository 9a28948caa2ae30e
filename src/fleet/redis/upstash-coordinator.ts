import type { Command, Send } from "../../../stores/redis/command.ts";
import { type UpstashClient, upstashIdentity, upstashSend } from "../../../stores/redis/upstash-client.ts";
import { recognizeCopies } from "../../contract/copies.ts";
import { mergePerTick } from "../../contract/per-tick.ts";
import { Coordinator, type CoordinatorOptions } from "../coordinator.ts";
import { type CoordinatorBackend, type Exchange, isWrite, type Reply } from "../history.ts";
import { exchange, isRefusal } from "./exchange.ts";
import { keysOf, leaseFieldOf, SCRIPT } from "./script.ts";

/**
 * The options of `UpstashCoordinator`.
 *
 * @example
 * const config: UpstashCoordinatorConfig = { redis: Redis.fromEnv(), maxLag: "10s" };
 */
export interface UpstashCoordinatorConfig extends CoordinatorOptions {
  /** A `Redis` from `@upstash/redis`, with any options and a token that may write. It may be built per request. */
  redis: UpstashClient;
}

/** Without this line, Upstash locks the whole database for each exchange. */
const KEY_LOCKING = "#!lua flags=allow-key-locking\n";
/** Commands are merged up to this many characters, which stays well inside the 10 MB that a request may take. */
const MAX_MERGED_CHARACTERS = 1_000_000;

/** The databases that refuse that line: a real Redis behind Upstash's API, as in local development. */
const withoutKeyLocking = new WeakSet<object>();

const charactersOf = (command: Command) => command.flat().reduce((sum, part) => sum + part.length, 0);

/** Sends the commands of one tick in one HTTP request, because a Worker may make only so many. */
function merging(send: Send): Send {
  const sendOne = mergePerTick(send, { most: MAX_MERGED_CHARACTERS, sizeOf: charactersOf });
  return (commands) => Promise.all(commands.map(sendOne));
}

/**
 * A sync for the price of one command, which gives a reply only if nothing has changed. Upstash may answer a plain
 * read from a replica, whose lag is not known.
 */
async function syncIfUnchanged(send: Send, history: string, request: Exchange): Promise<Reply | undefined> {
  const [head] = await send([["HMGET", keysOf(history).slice(0, 1), "epoch", "seq", "floor"]]);
  const [epoch, seq, floor] = head as (string | null)[];
  if (epoch !== request.epoch || seq !== `${request.since}` || !floor) return undefined;
  return { epoch, seq: request.since, floor: Number(floor), delta: [], found: [], age: 0 };
}

/** The histories in an Upstash database. */
export function upstashBackend(redis: UpstashClient): CoordinatorBackend {
  const send = upstashSend(redis);
  const identity = upstashIdentity(redis);
  // One command that fails takes its whole request with it, and a refused write must not fail a read.
  const sendReads = merging(send);
  const sendWrites = merging(send);

  async function runScript(history: string, request: Exchange): Promise<Reply> {
    const sendScript = isWrite(request) ? sendWrites : sendReads;
    if (withoutKeyLocking.has(identity)) return exchange(sendScript, SCRIPT, history, request);
    try {
      return await exchange(sendScript, KEY_LOCKING + SCRIPT, history, request);
    } catch (thrown) {
      if (!isRefusal(thrown, "ERR")) throw thrown;
    }
    const reply = await exchange(sendScript, SCRIPT, history, request);
    withoutKeyLocking.add(identity);
    return reply;
  }

  return {
    name: "upstash",
    identity,
    async exchange(history, request, allowance) {
      const isPlainSync = request.epoch && !request.lookup.length && request.rulesSince < 0;
      const triesOneCommand = isPlainSync && allowance?.acceptsUnknownAge && !allowance.expectsChanges;
      const unchanged = triesOneCommand ? await syncIfUnchanged(sendReads, history, request) : undefined;
      return unchanged ?? runScript(history, request);
    },
    dropLeases: (history, keys) =>
      sendWrites([["HDEL", keysOf(history).slice(0, 1), ...keys.map(leaseFieldOf)]]),
  };
}

/**
 * Coordinates the isolates that share an Upstash Redis database, over HTTP.
 *
 * @example
 * new Namespace<User>(ctx, { stores, coordinator: new UpstashCoordinator({ redis: Redis.fromEnv() }) });
 */
export class UpstashCoordinator extends Coordinator {
  constructor(config: UpstashCoordinatorConfig) {
    super(upstashBackend(config?.redis), config);
  }
}

recognizeCopies(UpstashCoordinator, "UpstashCoordinator");
