import { sharedByCopies } from "../../src/contract/copies.ts";
import { assertOption } from "../../src/contract/error.ts";
import { exceeds } from "../base/bytes.ts";
import { redisFailure, type Send } from "./command.ts";

/** A `Redis` from any entry point of `@upstash/redis`, with any options. */
export interface UpstashClient {
  pipeline(): unknown;
  use(middleware: never): void;
}

/** What the client sends its commands through: its own HTTP transport, or the `Requester` it was given. */
interface Requester {
  request(request: { path: string[]; body: unknown }): Promise<{ result?: unknown; error?: string }[]>;
  baseUrl?: string;
  headers?: { authorization?: string };
}

const MAX_REQUEST_BYTES = 1e7;

const requesterOf = (redis: UpstashClient) => (redis as unknown as { client: Requester })?.client;

/**
 * Sends through the client's requester, which keeps its retries, signal, encoding and middleware.
 * The command methods above it would parse whatever looks like JSON, key names too, and merge
 * batches past the size limit.
 */
export function upstashSend(redis: UpstashClient): Send {
  const requester = requesterOf(redis);
  assertOption(requester?.request, "redis", "a client from @upstash/redis");
  return async (commands) => {
    const body = commands.map((command) => command.flat());
    if (exceeds(JSON.stringify(body), MAX_REQUEST_BYTES))
      throw redisFailure(undefined, "10 MB request size exceeded");
    try {
      // A pipeline also for one command. When a plain signal aborts, the client makes up a single
      // reply that could pass for success, but never a list.
      const replies = await requester.request({ path: ["pipeline"], body });
      if (replies.length !== body.length) throw Error("ABORTED");
      return replies.map(({ result, error }) => {
        if (error) throw Error(error);
        return result;
      });
    } catch (thrown) {
      throw redisFailure(thrown);
    }
  };
}

/**
 * One object for all clients of a database, as Workers build a client per request. The token counts,
 * because a proxy may pick the database by it, and that is why this is not a `keyspace` for all to see.
 * A client with middleware or a requester of its own may send keys anywhere, so it stands for itself.
 */
export function upstashIdentity(redis: UpstashClient): object {
  const requester = requesterOf(redis);
  const token = requester.headers?.authorization;
  if (!token || Object.hasOwn(requester, "request")) return redis;
  const identities = sharedByCopies("upstash-identities.1", () => new Map<string, object>());
  const address = `${requester.baseUrl} ${token}`;
  return identities.get(address) ?? (identities.set(address, {}).get(address) as object);
}
