import type { CacheNamespace, Load } from "../contract/api.ts";
import { type Context, DefaultStatefulContext } from "../engine/index.ts";
import { credentialsOf } from "./audience.ts";
import { type Directives, directivesOf } from "./fields.ts";
import type { HttpCache } from "./http-cache.ts";
import { agreesWithOuter, type OuterMiddleware } from "./outer-headers.ts";
import { canonicalPath } from "./paths.ts";
import type { StoredResponse } from "./stored.ts";
import { type Vary, variantOf } from "./vary.ts";

export type Handler = (request: Request) => Response | PromiseLike<Response>;

/** A request's URL is in normal form already, so a pattern can split it, which is cheaper than `new URL`. */
const URL_PARTS = /^([^:]*:\/\/[^/]*([^?#]*))([^#]*)/;

/** One GET or HEAD on its way through the cache. Nothing here is seen by another request. */
export class RequestState {
  readonly cache: HttpCache;
  readonly request: Request;
  readonly handler: Handler;
  readonly ctx: Context | undefined;
  readonly outerMiddleware: OuterMiddleware | undefined;
  readonly responses: CacheNamespace<unknown>;
  /** The canonical path, by which responses are invalidated. */
  readonly path: string;
  /** What tells the responses of a path apart, besides the query: the rest of the URL, or what `getCacheKey` gave. */
  readonly base: string;
  /** The query with its `?`, or the empty text. */
  readonly query: string;
  /** Whether the key comes from `getCacheKey`. */
  readonly hasOwnKey: boolean;
  /** A level from `audience.ts`. */
  readonly credentials: number;
  /** The request's own `Cache-Control`, if that is obeyed. */
  readonly requestDirectives: Directives | undefined;
  /** Whether this request may call the handler for a response to store. */
  readonly mayFill: boolean;
  /** With `swr: "blocking"`, the background work that the engine has begun for this request. */
  readonly backgroundWork: Promise<unknown>[] = [];
  /** Why it goes to the handler, if it does, in the words of `Cache-Status` (RFC 9211). */
  reason = "uri-miss";
  /** Its answer, once a load of its own has called the handler. */
  answer: Promise<Response> | undefined;
  /** Set when the cache has finished with it, so that a loader that starts late does not call the handler again. */
  isAnswered = false;
  /** The call of the engine that it is waiting for. */
  engineCall: Promise<unknown> | undefined;
  /** Ends that wait early. */
  stopWaiting: (() => void) | undefined;

  constructor(
    cache: HttpCache,
    request: Request,
    handler: Handler,
    ctx: Context | undefined,
    ownKey?: string,
    outerMiddleware?: OuterMiddleware,
  ) {
    const { headers } = request;
    const [, withoutQuery = "", path = "", query = ""] = URL_PARTS.exec(request.url) ?? [];
    this.cache = cache;
    this.request = request;
    this.handler = handler;
    this.ctx = ctx;
    this.outerMiddleware = outerMiddleware;
    this.path = canonicalPath(path);
    this.query = query;
    this.hasOwnKey = ownKey !== undefined;
    // Routers and guards may tell `/%61dmin` from `/admin`, so each spelling has responses of its own.
    const spelling = path === this.path ? "" : path;
    const rewrite = outerMiddleware?.rewritten ? JSON.stringify(outerMiddleware.rewritten) : "";
    this.base = rewrite + (this.hasOwnKey ? `${spelling}=${ownKey}` : withoutQuery);
    this.credentials = credentialsOf(headers);

    const directives = cache.rules.requestCacheControl
      ? directivesOf(headers.get("cache-control"))
      : undefined;
    this.requestDirectives = directives;
    this.mayFill =
      request.method === "GET" && !directives?.has("no-store") && !directives?.has("only-if-cached");
    this.responses = cache.responses(cache.rules.swr === "blocking" ? this : ctx);
  }

  /**
   * With `swr: "blocking"` this object is the engine's context. The engine hands it each refresh that the request
   * starts, which shows whose turn it is to revalidate.
   */
  waitUntil(work: Promise<unknown>): void {
    this.backgroundWork.push(work);
    (this.ctx ?? new DefaultStatefulContext()).waitUntil(work);
  }

  /** Waits for a call of the engine. It gives `undefined` if `stopWaiting` is called first. */
  waitForEngine<T>(call: Promise<T>): Promise<T | undefined> {
    this.engineCall = call;
    return new Promise((resolve) => {
      this.stopWaiting = () => resolve(undefined);
      call.then(resolve);
    });
  }

  /** Whether the client gets its answer from this load, and not from the stale response that the load replaces. */
  waitsFor(load: Load<unknown>): boolean {
    return !load.background || this.cache.rules.swr !== "background";
  }

  /** Has the request wait for an `answer` in place of the engine, whose load ends only when the whole body has come. */
  promiseAnswer() {
    let resolve: (response: Response | Promise<Response>) => void = () => {};
    let reject: (thrown: unknown) => void = () => {};
    this.answer = new Promise((onAnswer, onFailure) => {
      resolve = onAnswer;
      reject = onFailure;
    });
    this.stopWaiting?.();
    return { resolve, reject };
  }

  /** Whether a stored response may be shared with this request, by its credentials and by what middleware says of it. */
  mayShare(stored: StoredResponse): boolean {
    if (stored.audience < this.credentials) return false;
    return !this.outerMiddleware || agreesWithOuter(stored, this.outerMiddleware.headers);
  }

  /** Which variant this request is, for a response that varies in this way. */
  variant(vary: Vary | null): string | Promise<string> {
    // `getCacheKey` has taken the query's place, unless the response names parameters of it.
    const query = this.hasOwnKey && !vary?.query ? "" : this.query;
    return vary ? variantOf(vary, this.request.headers, query) : query;
  }
}
