import type { CacheNamespace } from "../contract/api.ts";
import { type Context, DefaultStatefulContext } from "../engine/index.ts";
import { type Directives, directivesOf } from "./fields.ts";
import { canonical, type HttpCache } from "./http-cache.ts";
import { agreesWithOuter, type OuterMiddleware } from "./outer-headers.ts";
import { credentialsOf } from "./policy.ts";
import type { StoredResponse } from "./stored.ts";
import { type Vary, variantOf } from "./vary.ts";

export type Handler = (request: Request) => Response | PromiseLike<Response>;

/** One GET or HEAD on its way through the cache. Nothing here is seen by another request. */
export class RequestState {
  readonly cache: HttpCache;
  readonly request: Request;
  readonly handler: Handler;
  readonly ctx: Context | undefined;
  readonly outerMiddleware: OuterMiddleware | undefined;
  readonly responses: CacheNamespace<unknown>;
  /** The URL in three parts, or what `getCacheKey` gave in place of the first and the last. A rewrite adds to the first. */
  readonly base: string;
  readonly path: string;
  readonly query: string;
  readonly hasOwnKey: boolean;
  readonly credentials: number;
  /** The request's own directives, if they are obeyed. */
  readonly requestDirectives: Directives | undefined;
  /** The background work that this request has begun, if it may have to wait for a revalidation. */
  readonly backgroundWork: Promise<unknown>[] = [];
  /** Why it goes to the handler, if it does, in the words of RFC 9211. */
  reason = "uri-miss";
  /** Its answer, once it has gone to the handler. A request that is waiting does so only once. */
  answer: Promise<Response> | undefined;
  /** Set when it has been answered in another way, so that a loader that starts late stands down. */
  isAnswered = false;
  /** The engine's call that it is waiting for. */
  engineCall: Promise<unknown> | undefined;
  /** Ends that wait, because `answer` is there. */
  wake: ((nothing?: undefined) => void) | undefined;

  constructor(
    cache: HttpCache,
    request: Request,
    handler: Handler,
    ctx: Context | undefined,
    key?: string,
    outerMiddleware?: OuterMiddleware,
  ) {
    const { headers } = request;
    const [, base = "", path = "", query = ""] = /^([^:]*:\/\/[^/]*([^?#]*))([^#]*)/.exec(request.url) ?? [];
    this.cache = cache;
    this.request = request;
    this.handler = handler;
    this.ctx = ctx;
    this.hasOwnKey = key !== undefined;
    this.outerMiddleware = outerMiddleware;
    this.path = canonical(path);
    // Routers and guards may tell `/%61dmin` from `/admin`, so each spelling has responses of its own.
    const own = key === undefined ? base : `${path === this.path ? "" : path}=${key}`;
    this.base = (outerMiddleware?.rewritten ? JSON.stringify(outerMiddleware.rewritten) : "") + own;
    this.query = query;
    this.credentials = credentialsOf(headers);
    this.requestDirectives = cache.rules.requestCacheControl
      ? directivesOf(headers.get("cache-control"))
      : undefined;
    this.responses = cache.responses(cache.rules.swr === "blocking" ? this : ctx);
  }

  /** The engine hands over each flight that a call launches, so this shows whose turn it is to revalidate. */
  waitUntil(work: Promise<unknown>): void {
    this.backgroundWork.push(work);
    (this.ctx ?? new DefaultStatefulContext()).waitUntil(work);
  }

  /** Waits for `work`, or until the request has an `answer` of its own. */
  until<T>(work: Promise<T>): Promise<T | undefined> {
    this.engineCall = work;
    return new Promise((resolve) => {
      this.wake = resolve;
      work.then(resolve);
    });
  }

  /** Whether a stored response may be shared with this request, by its credentials and by what middleware says of it. */
  mayShare(stored: StoredResponse): boolean {
    if (stored.audience < this.credentials) return false;
    return !this.outerMiddleware || agreesWithOuter(stored, this.outerMiddleware.headers);
  }

  /** Which variant this request is, for a response that varies in this way. */
  variant(vary: Vary | null): string | Promise<string> {
    const query = this.hasOwnKey && !vary?.query ? "" : this.query;
    return vary ? variantOf(vary, this.request.headers, query) : query;
  }
}
