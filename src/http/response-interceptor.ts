import { guardHeaders } from "./header-guard.ts";
import { type OuterMiddleware, removeOuter } from "./outer-headers.ts";
import { hasNoBody, isCopyable } from "./respond.ts";
import { hasReason, headersOf, type NodeHeaders, type NodeResponse, setHead } from "./server-response.ts";
import { LONGEST_TIMER } from "./wait-limit.ts";

/** What the interceptor uses of Node's `Buffer`. */
export interface Encoder {
  from(chunk: string, encoding?: "utf8"): Uint8Array;
}

type Methods = Record<"writeHead" | "write" | "end" | "flushHeaders", (...args: unknown[]) => unknown>;
type Call = [method: "write" | "end", args: unknown[]];

/** Above a socket's high-water mark, so that a route that is told to wait gets Node's own `drain`. */
const SLACK = 2 ** 17;

/** The headers argument of `writeHead`, which may be an object, pairs, or names and values in turn. */
function fieldsOf(given: unknown): NodeHeaders {
  if (!Array.isArray(given)) return (given ?? {}) as NodeHeaders;
  const flat = Array.isArray(given[0]) ? given.flat() : given;
  const fields: Record<string, string[]> = Object.create(null);
  for (let at = 0; at < flat.length; at += 2) {
    const name = `${flat[at]}`.toLowerCase();
    fields[name] = (fields[name] ?? []).concat(flat[at + 1]);
  }
  return fields;
}

const methodsOf = (res: NodeResponse): Methods => {
  const { writeHead, write, end, flushHeaders } = res as unknown as Methods;
  return { writeHead, write, end, flushHeaders };
};

/**
 * Stands between a route and Node's response. It shows the cache what the route writes, as a `Response`,
 * and holds that back until the cache has chosen the answer. If the answer is the route's own, writes then
 * go straight to the socket, with Node's own backpressure.
 */
export class ResponseInterceptor {
  /** The route's response, once it has written its head. */
  readonly response: Promise<Response>;
  /** Whether `response` is an error in the route's place. See `limitWait`. */
  isGivenUp = false;
  #resolve: ((response: Response) => void) | undefined;
  readonly #res: NodeResponse;
  readonly #socket: NodeResponse["socket"];
  readonly #outer: OuterMiddleware;
  readonly #encoder: Encoder;
  readonly #inner: Methods;
  readonly #held: Call[] = [];
  /** Set if the route called `flush` while its writes were held. It passes that call on. */
  #flushHeld: (() => void) | undefined;
  /** The headers that the route has removed, some of which it may have set again. */
  readonly #removedByRoute = new Set<string>();
  #state: "holding" | "passing" | "replaced" = "holding";
  /** How many more bytes it takes before it has the route wait. */
  #room: number;
  #hasHead = false;
  #hasEnded = false;
  /** Takes a copy of each write, while the cache wants one. */
  #copy: ReadableStreamDefaultController<Uint8Array> | undefined;

  constructor(res: NodeResponse, outer: OuterMiddleware, encoder: Encoder, maxBodySize: number) {
    this.#res = res;
    this.#socket = res.socket;
    this.#outer = outer;
    this.#encoder = encoder;
    this.#inner = methodsOf(res);
    this.#room = maxBodySize + SLACK;
    this.response = new Promise((resolve) => {
      this.#resolve = resolve;
      const writeHead = (status: number, ...rest: unknown[]) => {
        if (this.#state !== "holding")
          return res.headersSent ? res : this.#inner.writeHead.call(res, status, ...rest);
        if (this.#hasHead) return res;
        if (typeof rest[0] === "string") res.statusMessage = rest.shift() as string;
        for (const [name, value] of Object.entries(fieldsOf(rest[0] ?? rest[1])))
          res.setHeader(name, value as string);
        res.statusCode = status;
        resolve(this.#open());
        return res;
      };
      Object.assign(res, {
        writeHead,
        flushHeaders: () => this.#ensureHead(),
        write: (...args: unknown[]) => this.#take(["write", args]),
        end: (...args: unknown[]) => {
          this.#take(["end", args]);
          return res;
        },
      });
    });
    // Frameworks ask these before they send a second response, such as an error page.
    Object.defineProperties(res, {
      headersSent: { configurable: true, get: () => this.#hasHead },
      writableEnded: { configurable: true, get: () => this.#hasEnded },
    });
    res.once("close", () => this.#abandon());
    guardHeaders(res, () => this.#hasHead && this.#state === "holding", this.#removedByRoute);
    this.#interceptFlush();
  }

  /** Compression middleware adds `res.flush`. A call must follow the writes that are held, or it would flush nothing. */
  #interceptFlush(): void {
    const res = this.#res as { flush?: () => void };
    const { flush } = res;
    if (typeof flush !== "function") return;
    res.flush = () => {
      if (this.#state === "holding") this.#flushHeld = () => flush.call(res);
      else flush.call(res);
    };
  }

  /** A route may never answer a client that has left, while others wait for it. It then has `patience` ms more. */
  limitWait(patience: number): void {
    const giveUp = () => {
      if (this.#hasHead || this.#state !== "holding") return;
      this.isGivenUp = true;
      this.#resolve?.(new Response(null, { status: 503, headers: { "cache-control": "private" } }));
    };
    const start = () => {
      if (this.#hasHead) return;
      const timer: unknown = setTimeout(giveUp, Math.min(patience, LONGEST_TIMER));
      (timer as { unref?(): void }).unref?.();
    };
    if (this.#socket?.destroyed) start();
    else this.#res.once("close", start);
  }

  /** Through `res`, so that the hooks which later middleware has put on `writeHead` run, and set their cookies. */
  #ensureHead(): void {
    if (!this.#hasHead && this.#state === "holding") this.#res.writeHead(this.#res.statusCode);
  }

  #abandon(): void {
    this.#copy?.error(new Error("The connection closed before the response ended"));
    this.#copy = undefined;
  }

  #open(): Response {
    const res = this.#res;
    const headers = headersOf(res.getHeaders());
    const isOdd = !isCopyable({ status: res.statusCode });
    for (const name of [...this.#outer.headers.keys(), ...this.#removedByRoute]) {
      if (!headers.has(name)) this.#outer.removed.add(name);
    }
    removeOuter(headers, this.#outer.headers);
    this.#hasHead = true;
    if (isOdd) return new Response(null, { status: 400, headers: { "cache-control": "private" } });
    const body = new ReadableStream<Uint8Array>({
      start: (copy) => {
        this.#copy = hasNoBody(res.statusCode) ? undefined : copy;
      },
      cancel: () => {
        this.#copy = undefined;
      },
    });
    const statusText = (hasReason(res) && res.statusMessage) || "";
    return new Response(hasNoBody(res.statusCode) ? null : body, {
      status: res.statusCode,
      statusText,
      headers,
    });
  }

  /** A `write` or an `end` of the route. It tells whether the route may go on writing. */
  #take(call: Call): boolean {
    const [method, [chunk, encoding]] = call;
    const isHolding = this.#state === "holding";
    if (isHolding && this.#hasEnded) {
      // Replayed later, a write after the end would raise an error that nobody listens for.
      const done = call[1].at(-1);
      if (typeof done === "function") queueMicrotask(() => done(new Error("write after end")));
      return false;
    }
    const hasChunk = method === "write" || (chunk && typeof chunk !== "function");
    const bytes =
      hasChunk && (isHolding || this.#copy)
        ? this.#encoder.from(chunk as string, typeof encoding === "string" ? (encoding as "utf8") : undefined)
        : undefined;
    this.#ensureHead();
    if (bytes) this.#copy?.enqueue(bytes);
    this.#room -= bytes?.length ?? 0;
    if (method === "end") {
      this.#hasEnded = true;
      // A route may end early because its client has left. Only a declared length shows that it did not.
      if (this.#socket?.destroyed && !this.#res.getHeaders()["content-length"]) this.#abandon();
      this.#copy?.close();
      this.#copy = undefined;
    }
    // While the body is being collected, a slow client must not hold up those who wait for it.
    if (!isHolding) return this.#send(call) || (!!this.#copy && this.#room > 0);
    const callback = call[1].at(-1);
    // The cache may be waiting for the whole body, and the route for this callback.
    const isEarly = method === "write" && this.#room > 0 && typeof callback === "function";
    if (isEarly) queueMicrotask(callback as () => void);
    this.#held.push(isEarly ? [method, [bytes]] : call);
    return this.#room > 0;
  }

  #send([method, args]: Call): boolean {
    if (this.#state === "passing") return this.#inner[method].apply(this.#res, args) !== false;
    if (method === "end" && typeof args.at(-1) === "function") queueMicrotask(args.at(-1) as () => void);
    return false;
  }

  /** Runs `send` on the response as it was before the interceptor. */
  #unhooked(send: () => void): void {
    const res = this.#res;
    const hooked = methodsOf(res);
    for (const name of ["headersSent", "writableEnded"]) Reflect.deleteProperty(res, name);
    Object.assign(res, this.#inner);
    send();
    Object.assign(res, hooked);
  }

  /** Sends the route's own response, under the head of `answer`. */
  pass(answer: Response): void {
    const res = this.#res;
    let isFlowing = true;
    this.#state = "passing";
    this.#unhooked(() => {
      if (isCopyable({ status: res.statusCode })) setHead(res, answer, this.#outer);
      if (!this.#held.length) this.#inner.flushHeaders.call(res);
      for (const call of this.#held.splice(0)) isFlowing = this.#send(call);
      if (!this.#hasEnded) this.#flushHeld?.();
    });
    if (isFlowing && this.#room <= 0 && !this.#hasEnded) res.emit("drain");
  }

  /** Sends `answer` in place of what the route writes. */
  replace(answer: Response, body: Uint8Array): void {
    const res = this.#res;
    this.#state = "replaced";
    this.#unhooked(() => {
      setHead(res, answer, this.#outer);
      res.end(body);
    });
    for (const call of this.#held.splice(0)) this.#send(call);
    // A route that is late does not know that it has been answered for, and Node would throw at it.
    const ignore = () => res;
    Object.assign(res, { setHeader: ignore, setHeaders: ignore, appendHeader: ignore, removeHeader: ignore });
  }
}
