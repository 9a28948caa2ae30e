import { assertOption } from "../contract/error.ts";
import type { Context } from "../engine/index.ts";
import { responseFrom } from "./call-origin.ts";
import type { HttpCache } from "./http-cache.ts";
import { invalidateAfter } from "./invalidate.ts";
import type { OuterMiddleware } from "./outer-headers.ts";
import { readResponse } from "./read-response.ts";
import { type Handler, RequestState } from "./request-state.ts";
import { passOn, withCacheStatus } from "./respond.ts";

/** A key holds its URL and its path, and must stay well within the engine's limit. */
const MAX_URL_LENGTH = 16_384;

/**
 * Answers a request from the cache or from `handler`, whose exceptions it lets through. Every request comes here,
 * from `createCacheHandler` and from each middleware.
 *
 * @param givenContext Runtimes pass all kinds of things beside a request. It is used only if it has `waitUntil`.
 */
export async function serve(
  cache: HttpCache,
  request: Request,
  handler: Handler,
  givenContext?: unknown,
  outerMiddleware?: OuterMiddleware,
): Promise<Response> {
  const { rules } = cache;
  assertOption(typeof request?.method === "string" && request.headers?.get, "the request", "a Request");
  const ctx = isContext(givenContext) ? givenContext : undefined;
  const forward = async (reason: string) =>
    passOn(rules, await responseFrom(handler, request), `fwd=${reason}`);

  if (request.method !== "GET" && request.method !== "HEAD") {
    const response = await responseFrom(handler, request);
    await invalidateAfter(cache, request, response, ctx);
    return passOn(rules, response, "fwd=method");
  }

  const key = rules.getCacheKey && (await rules.getCacheKey(request));
  assertOption(key === undefined || typeof key === "string", "what getCacheKey returns", "text or undefined");
  if (needsHandler(request) || (rules.getCacheKey && key === undefined)) return forward("bypass");

  const state = new RequestState(cache, request, handler, ctx, key, outerMiddleware);
  const answer = (await readResponse(state)) ?? state.answer;
  state.isAnswered = true;
  if (answer) return answer;
  if (state.requestDirectives?.has("only-if-cached"))
    return withCacheStatus(rules, new Response(null, { status: 504 }), "detail=only-if-cached");
  return forward(state.reason);
}

const isContext = (given: unknown): given is Context =>
  typeof (given as Context | undefined)?.waitUntil === "function";

/** Whether only the handler can answer a GET or HEAD. */
const needsHandler = ({ headers, body, url }: Request) =>
  // A body would be input that no key accounts for.
  body ||
  url.length > MAX_URL_LENGTH ||
  !url.startsWith("http") ||
  headers.has("upgrade") ||
  // An event stream is never stored, and its client would miss events while it waited for another request.
  headers.get("accept")?.toLowerCase().startsWith("text/event-stream") ||
  headers.has("if-match") ||
  headers.has("if-unmodified-since");
