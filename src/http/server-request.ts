import type { HttpCache } from "./http-cache.ts";
import { hasTurnedPrivate, type OuterMiddleware } from "./outer-headers.ts";
import { discard, forwarded } from "./respond.ts";
import { type Encoder, ResponseInterceptor } from "./response-interceptor.ts";
import { serve } from "./serve.ts";
import { headersOf, type NodeHeaders, type NodeResponse, setHead } from "./server-response.ts";

/** What the cache uses of Node's `IncomingMessage`. */
export interface NodeRequest {
  method?: string | undefined;
  headers: NodeHeaders;
}

/** One request to a framework on Node's HTTP server. */
export interface NodeCall {
  req: NodeRequest;
  res: NodeResponse;
  /** The protocol and host as the framework sees them, and the target as the client sent it. */
  protocol: string;
  host: string | undefined;
  target: string;
  /** The target as the route will see it. */
  routed: string;
  /** The response headers that are set already. */
  outer: NodeHeaders;
  /** Node's `Buffer`, which only `src/node` may import. */
  Buffer: Encoder;
  /** Runs the route. */
  next(): void;
  /** Tells the framework that the cache answers, and the route will not run. */
  takeOver?(): void;
}

/** The headers that the cache may change on the way to a route. */
const CONDITIONS = ["if-none-match", "if-modified-since", "range", "if-range"];

/** The request as the cache sees it, or `undefined` if the cache must leave it alone. */
function requestOf({ req, protocol, host = "", target }: NodeCall): Request | undefined {
  const { method = "GET", headers } = req;
  const isRead = method === "GET" || method === "HEAD";
  const origin = `${protocol}://${host}`.replace(protocol === "https" ? /:443$/ : /:80$/, "");
  const spelled = `${origin}${target.replace(/\?.*/s, (query) => query.replaceAll("'", "%27"))}`;
  try {
    // Of an unsafe request only the path matters, so a host that is none does not keep it from invalidating.
    const url = new URL(
      URL.canParse(spelled) && /^https?:\/\/[\w.:[\]-]+$/.test(origin) && target[0] === "/"
        ? spelled
        : target,
      "http://host",
    );
    // Routers take `/a/../b` as it is spelled and URLs do not, so its response must not become that of `/b`.
    const isFaithful = url.href === spelled && !url.hash;
    const hasBody = headers["transfer-encoding"] || Number(headers["content-length"]);
    if (!isRead || (isFaithful && !hasBody)) return new Request(url, { method, headers: headersOf(headers) });
  } catch {
    // `OPTIONS *` has no URL, and a `Request` cannot be a TRACE.
  }
}

/** What a rewrite has made of the target. A query that it left alone stays out, for `Cache-Vary` to narrow. */
function rewriteOf({ target, routed }: NodeCall): string {
  if (routed === target) return "";
  const [query] = /\?.*/s.exec(routed) ?? [""];
  return query === (/\?.*/s.exec(target)?.[0] ?? "")
    ? routed.slice(0, routed.length - query.length)
    : `${routed}#`;
}

/** Answers from the cache, or lets the route answer. It rejects only before the route has run. */
export async function serveNodeRequest(cache: HttpCache, call: NodeCall): Promise<void> {
  const { req, res } = call;
  const request = requestOf(call);
  if (!request) return call.next();

  let interceptor: ResponseInterceptor | undefined;

  let settleIsPrivate = (_isPrivate: boolean) => {};
  const isPrivate = new Promise<boolean>((resolve) => {
    settleIsPrivate = resolve;
  });

  const outer: OuterMiddleware = {
    headers: headersOf(call.outer),
    removed: new Set(),
    rewritten: rewriteOf(call),
    isPrivate,
  };

  const route = ({ headers }: Request) => {
    for (const name of CONDITIONS) {
      const value = headers.get(name);
      if (value === null) delete req.headers[name];
      else req.headers[name] = value;
    }
    interceptor = new ResponseInterceptor(res, outer, call.Buffer, cache.rules.maxBodySize);
    // An unsafe request is waited for however long it takes, because it has yet to invalidate.
    if (request.method === "GET") interceptor.limitWait(cache.rules.bodyTimeout);
    call.next();
    return interceptor.response;
  };

  try {
    const answer = await serve(cache, request, route, undefined, outer);
    if (interceptor && !interceptor.isGivenUp && forwarded.has(answer)) {
      discard(answer);
      interceptor.pass(answer);
    } else {
      const body = new Uint8Array(await answer.arrayBuffer());
      if (interceptor) interceptor.replace(answer, body);
      else {
        call.takeOver?.();
        setHead(res, answer, outer);
        res.end(body);
      }
    }
    if (interceptor) settleIsPrivate(hasTurnedPrivate(answer.headers, headersOf(res.getHeaders())));
  } finally {
    settleIsPrivate(true);
  }
}
