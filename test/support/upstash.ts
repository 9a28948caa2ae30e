import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { Redis, ReplyError } from "ioredis";
import { type RedisServer, startRedis } from "./redis.ts";

// A stand-in for the hosted Upstash REST API: an HTTP front over a real Redis, after
// https://upstash.com/docs/redis/features/restapi. It has no replicas, quotas or subscriptions.

type Reply = { result: unknown } | { error: string };
type Answer = [status: number, body: Reply | Reply[]];

export interface UpstashOptions {
  /** The Redis behind the front. Default: one of its own, which `stop` ends. */
  redis?: RedisServer;
  token?: string;
  /** The most that a request, or the reply to one command, may take. Default: 10 MB, as on the free plan. */
  maxRequestBytes?: number;
}

/** A running stand-in. The real client takes its `url` and `token`. */
export interface UpstashStandIn {
  url: string;
  token: string;
  redis: RedisServer;
  /** HTTP requests so far, refused ones too. Set it to 0 to count afresh. */
  requests: number;
  stop(): Promise<void>;
}

const MAX_KEY_BYTES = 32_768;

const isCommand = (command: unknown): command is unknown[] =>
  Array.isArray(command) && command.length > 0 && command.every((part) => typeof part !== "object");

function parse(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

const asText = (reply: unknown, encoding: BufferEncoding): unknown =>
  Array.isArray(reply)
    ? reply.map((member) => asText(member, encoding))
    : Buffer.isBuffer(reply)
      ? reply.toString(encoding)
      : reply;

const sizeOf = (reply: unknown): number =>
  [reply].flat(9).reduce<number>((sum, member) => sum + (Buffer.isBuffer(member) ? member.length : 0), 0);

/** Starts the stand-in on loopback. While its Redis is down it answers 503. */
export async function startUpstash(options: UpstashOptions = {}): Promise<UpstashStandIn> {
  const { token = "stand-in-token", maxRequestBytes = 10 * 2 ** 20 } = options;
  const redis = options.redis ?? (await startRedis());
  const connection = new Redis(redis.url, { maxRetriesPerRequest: 0, retryStrategy: () => 20 });
  // The commands reject as well.
  connection.on("error", () => {});

  /** Gives Redis's refusal in place of a reply. In capitals, a command is not reshaped by ioredis. */
  const run = ([name, ...args]: unknown[]): Promise<unknown> =>
    connection.callBuffer(`${name}`.toUpperCase(), args.map(String)).catch((error) => {
      if (error instanceof ReplyError) return error;
      throw error;
    });

  const tooLarge = (bytes: number) => ({
    error: `ERR max request size exceeded. Limit: ${maxRequestBytes} bytes, Actual: ${bytes} bytes.`,
  });

  async function answer(request: IncomingMessage): Promise<Answer> {
    const body = await buffer(request);
    if (request.headers.authorization !== `Bearer ${token}`) {
      return [401, { error: "WRONGPASS invalid or missing auth token" }];
    }
    if (request.method !== "POST") return [405, { error: "The stand-in takes only POST" }];
    if (body.length > maxRequestBytes) return [400, tooLarge(body.length)];

    const encoding = request.headers["upstash-encoding"] === "base64" ? "base64" : "utf8";
    const toReply = (reply: unknown): Reply => {
      if (reply instanceof Error) return { error: reply.message };
      if (sizeOf(reply) > maxRequestBytes) return tooLarge(sizeOf(reply));
      const isOk = Buffer.isBuffer(reply) && reply.length === 2 && `${reply}` === "OK";
      return { result: isOk ? "OK" : asText(reply, encoding) };
    };

    const commands = request.url === "/" ? [parse(body)] : parse(body);
    if (!Array.isArray(commands) || !commands.length || !commands.every(isCommand)) {
      return [400, { error: "ERR failed to parse command" }];
    }
    if (
      commands.some(([name, key]) => /^set$/i.test(`${name}`) && Buffer.byteLength(`${key}`) > MAX_KEY_BYTES)
    ) {
      return [400, { error: `ERR max key size exceeded. Limit: ${MAX_KEY_BYTES} bytes` }];
    }
    if (request.url === "/") {
      const reply = toReply(await run(commands[0] as unknown[]));
      return ["error" in reply ? 400 : 200, reply];
    }
    if (request.url === "/pipeline") return [200, (await Promise.all(commands.map(run))).map(toReply)];
    if (request.url === "/multi-exec") {
      // Sent in one tick, so no other request's command gets between MULTI and EXEC.
      const outcome = (await Promise.all([["MULTI"], ...commands, ["EXEC"]].map(run))).at(-1);
      return Array.isArray(outcome) ? [200, outcome.map(toReply)] : [400, toReply(outcome)];
    }
    return [400, { error: "The stand-in serves only /, /pipeline and /multi-exec" }];
  }

  const server = createServer(async (request, response) => {
    standIn.requests++;
    const [status, body] = await answer(request).catch((): Answer => [503, { error: "Service Unavailable" }]);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  // Only the client ends an idle connection, or after a stall it would send on one that is being closed.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1"), "listening");

  const standIn: UpstashStandIn = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    token,
    redis,
    requests: 0,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
      connection.disconnect();
      if (!options.redis) await redis.stop();
    },
  };
  return standIn;
}
