import { Buffer } from "node:buffer";
import { assertOption } from "../contract/error.ts";
import { type Controls, withControls } from "../http/controls.ts";
import { createHttpCache } from "../http/http-cache.ts";
import type { MiddlewareOptions } from "../http/options.ts";
import { type NodeRequest, serveNodeRequest } from "../http/server-request.ts";
import type { NodeHeaders, NodeResponse } from "../http/server-response.ts";

/** The options of `fastifyCache`. */
export type FastifyCacheOptions = MiddlewareOptions;

/** What the hook uses of Fastify's request. */
interface FastifyRequest {
  raw: NodeRequest;
  readonly protocol: string;
  readonly host: string;
  readonly originalUrl: string;
  readonly url: string;
}

/** What the hook uses of Fastify's reply. */
interface FastifyReply {
  raw: NodeResponse;
  getHeaders(): NodeHeaders;
  hijack(): unknown;
  send(payload?: never): unknown;
}

type Done = (error?: Error) => void;

/** What Fastify or a plugin keeps on a reply under a symbol that it does not export. */
function hiddenMemberOf(reply: FastifyReply, description: string): unknown {
  const key = Object.getOwnPropertySymbols(reply).find((symbol) => symbol.description === description);
  return key && Reflect.get(reply, key);
}

/** `@fastify/cookie` keeps a reply's cookies in a map, and makes headers of them in `onSend`, which a hit never runs. */
function hasPendingCookies(reply: FastifyReply): boolean {
  const cookies = hiddenMemberOf(reply, "fastify.reply.setCookies") as Map<string, unknown> | undefined;
  return !!cookies?.size;
}

/** Starts to watch a reply. The result gives the headers as they were when the route threw, if it has. */
function watchRoute(reply: FastifyReply): () => NodeHeaders | undefined {
  // Fastify sets this when it turns to an error handler. A hook for one route cannot add an `onError` hook to learn that.
  const hasFailed = () => hiddenMemberOf(reply, "fastify.reply.nextErrorHandler") !== undefined;
  // Fastify passes an exception to `send`, so the first call is the last moment before any error handler runs.
  let headersAtFirstSend: NodeHeaders | undefined;
  const { send } = reply;
  reply.send = (payload) => {
    headersAtFirstSend ??= reply.getHeaders();
    return send.call(reply, payload);
  };
  return () => (hasFailed() ? (headersAtFirstSend ?? reply.getHeaders()) : undefined);
}

/**
 * A shared HTTP cache as a Fastify hook, for an app or for one route. Later hooks, the handler and
 * `onSend` run only on a miss.
 *
 * @example
 * app.addHook("preHandler", fastifyCache({ stores: [new MemoryStore()] }));
 */
export function fastifyCache(
  options: FastifyCacheOptions,
): Controls & ((request: FastifyRequest, reply: FastifyReply, done: Done) => void) {
  const usage = 'used as a hook: app.addHook("preHandler", fastifyCache({ stores }))';
  // `app.register(fastifyCache)` would pass the app as the options, and `app.register(hook)` would pass it as the request.
  assertOption(!(options as { addHook?: unknown } | undefined)?.addHook, "fastifyCache", usage);
  const cache = createHttpCache(options, true);
  return withControls(cache, (request: FastifyRequest, reply: FastifyReply, next: Done) => {
    if (!request.raw) return next(new TypeError(`cairn-cache: fastifyCache must be ${usage}`));
    const isRead = request.raw.method === "GET" || request.raw.method === "HEAD";
    if (isRead && hasPendingCookies(reply)) return next();
    serveNodeRequest(cache, {
      req: request.raw,
      res: reply.raw,
      protocol: request.protocol,
      host: request.host,
      target: request.originalUrl,
      routedTarget: request.url,
      outerHeaders: reply.getHeaders(),
      encoder: Buffer,
      next,
      watchRoute: () => watchRoute(reply),
      takeOver: () => void reply.hijack(),
    }).catch(next);
  });
}
