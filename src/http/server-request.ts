import type { HttpCache } from "./http-cache.ts";
import { hasTurnedPrivate, type OuterMiddleware } from "./outer-headers.ts";
import { discard, forwarded } from "./respond.ts";
import { type Encoder, ResponseInterceptor } from "./response-interceptor.ts";
import { serve } from "./serve.ts";
import { headersOf, type NodeHeaders, type NodeResponse, setHead } from "./server-response.ts";

// What the Express and Fastify adapters share: it makes Node's request a `Request`, and the route a handler for `serve`.

/** What the cache uses of Node's `IncomingMessage`. */
export interface NodeRequest {
  method?: string | undefined;
  headers: NodeHeaders;
}

/** One request to a framework on Node's HTTP server. */
export interface NodeCall {
  req: NodeRequest;
  res: NodeResponse;
  /** The protocol and the host as the framework sees them, which may be by a proxy's headers. */
  protocol: string;
  host: string | undefined;
  /** The path and query as the client sent them. */
  target: string;
  /** The path and query as the route will see them. */
  routedTarget: string;
  /** The response headers that are set already. */
  outerHeaders: NodeHeaders;
  /** Node's `Buffer`, which only `src/node` may import. */
  encoder: Encoder;
  /** Runs the route. */
  next(): void;
  /** Called before the route runs. Its result gives the headers as they were when the route threw, if it has. */
  watchRoute(): () => NodeHeaders | undefined;
  /** Tells the framework that the cache answers, and the route will not run. */
  takeOver?(): void;
}

/** The request headers that the cache may change on the way to a route. */
const CONDITIONS = ["if-none-match", "if-modified-since", "range", "if-range"];

/** A scheme and a host, with nothing that could pass for the start of a path or query. */
const PLAIN_ORIGIN = /^https?:\/\/[\w.:[\]-]+$/;

/** Answers from the cache, or lets the route answer. It rejects only before the route has run. */
export async function serveNodeRequest(cache: HttpCache, call: NodeCall): Promise<void> {
  const request = requestOf(call);
  if (!request) return call.next();

  let settleIsPrivate = (_isPrivate: boolean) => {};
  const outer: OuterMiddleware = {
    headers: headersOf(call.outerHeaders),
    removed: new Set(),
    rewritten: rewriteOf(call),
    isPrivate: new Promise((resolve) => {
      settleIsPrivate = resolve;
    }),
  };

  /** It is there only if the route has run. */
  let interceptor: ResponseInterceptor | undefined;
  const route = ({ headers }: Request) => {
    copyConditions(headers, call.req);
    interceptor = intercept(cache, call, outer);
    // An unsafe request is waited for however long it takes, because it has yet to invalidate.
    if (request.method === "GET") interceptor.limitWait(cache.rules.bodyTimeout);
    call.next();
    return interceptor.response;
  };

  try {
    const answer = await serve(cache, request, route, undefined, outer);
    if (interceptor && !interceptor.isGivenUp && forwarded.has(answer)) {
      // The interceptor has the route's own writes, so the copy of them in `answer` is not needed.
      discard(answer);
      interceptor.pass(answer);
    } else {
      const body = new Uint8Array(await answer.arrayBuffer());
      if (interceptor) interceptor.replace(answer, body);
      else sendWithoutRoute(call, answer, body, outer);
    }
    if (interceptor) settleIsPrivate(hasTurnedPrivate(answer.headers, headersOf(call.res.getHeaders())));
  } finally {
    // This counts only if the head was never seen to go out.
    settleIsPrivate(true);
    interceptor?.releaseSocket();
  }
}

function intercept({ rules }: HttpCache, call: NodeCall, outer: OuterMiddleware): ResponseInterceptor {
  const headersAtFailure = call.watchRoute();
  // An error after the head, such as that of a second send, does not make the response an error page.
  const onHead = () => {
    const fields = headersAtFailure();
    if (fields) outer.headersAtFailure = headersOf(fields);
  };
  return new ResponseInterceptor(call.res, {
    outer,
    encoder: call.encoder,
    maxBodySize: rules.maxBodySize,
    onHead,
  });
}

function copyConditions(from: Headers, req: NodeRequest): void {
  for (const name of CONDITIONS) {
    const value = from.get(name);
    if (value === null) delete req.headers[name];
    else req.headers[name] = value;
  }
}

function sendWithoutRoute(call: NodeCall, answer: Response, body: Uint8Array, outer: OuterMiddleware): void {
  call.takeOver?.();
  setHead(call.res, answer, outer);
  call.res.end(body);
}

/** The request as the cache sees it, or `undefined` if the cache must leave it alone. */
function requestOf({ req, protocol, host = "", target }: NodeCall): Request | undefined {
  const { method = "GET", headers } = req;
  const defaultPort = protocol === "https" ? /:443$/ : /:80$/;
  const origin = `${protocol}://${host}`.replace(defaultPort, "");
  // Some clients send an apostrophe in a query as it is. `URL` encodes it, which changes nothing for a route.
  const query = queryOf(target);
  const spelled = origin + withoutQuery(target) + query.replaceAll("'", "%27");
  try {
    const isWellFormed = PLAIN_ORIGIN.test(origin) && target.startsWith("/") && URL.canParse(spelled);
    // Of an unsafe request only the path matters, so a malformed host must not keep it from invalidating.
    const url = isWellFormed ? new URL(spelled) : new URL(target, "http://host");
    // Routers take `/a/../b` as it is spelled and `URL` does not, so its response must not become that of `/b`.
    const isAsSpelled = url.href === spelled && !url.hash;
    const hasBody = headers["transfer-encoding"] || Number(headers["content-length"]);
    const isRead = method === "GET" || method === "HEAD";
    if (isRead && (!isAsSpelled || hasBody)) return undefined;
    return new Request(url, { method, headers: headersOf(headers) });
  } catch {
    // `OPTIONS *` has no URL, and a `Request` cannot be a TRACE.
    return undefined;
  }
}

/** What a rewrite has made of the target, for the key. It is empty if there was none. */
function rewriteOf({ target, routedTarget }: NodeCall): string {
  if (routedTarget === target) return "";
  // A query that the rewrite left alone stays out, so that `Cache-Vary` can narrow it. The `#` marks one that it changed.
  return queryOf(routedTarget) === queryOf(target) ? withoutQuery(routedTarget) : `${routedTarget}#`;
}

const withoutQuery = (target: string) => target.split("?", 1)[0] as string;

const queryOf = (target: string) => target.slice(withoutQuery(target).length);
