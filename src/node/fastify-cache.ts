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
}

type Done = (error?: Error) => void;

/** `@fastify/cookie` keeps a reply's cookies in a map, and makes headers of them in `onSend`, which a hit never runs. */
function hasPendingCookies(reply: FastifyReply): boolean {
  const key = Object.getOwnPropertySymbols(reply).find(
    ({ description }) => description === "fastify.reply.setCookies",
  );
  return key !== undefined && Reflect.get(reply, key)?.size > 0;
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
  assertOption(!(options as { addHook?: unknown } | undefined)?.addHook, "fastifyCache", usage);
  const cache = createHttpCache(options, true);
  return withControls(cache, (request: FastifyRequest, reply: FastifyReply, next: Done) => {
    if (!request.raw) return next(new TypeError(`cairn-cache: fastifyCache must be ${usage}`));
    const { raw: req, protocol, host, originalUrl: target, url: routed } = request;
    const isRead = req.method === "GET" || req.method === "HEAD";
    if (isRead && hasPendingCookies(reply)) return next();
    const takeOver = () => void reply.hijack();
    const outer = reply.getHeaders();
    serveNodeRequest(cache, {
      req,
      res: reply.raw,
      protocol,
      host,
      target,
      routed,
      outer,
      Buffer,
      next,
      takeOver,
    }).catch(next);
  });
}
