import { BodyCopy } from "./body-copy.ts";
import { guardHeaders, ignoreHeaderChanges } from "./header-guard.ts";
import { type OuterMiddleware, removeOuter } from "./outer-headers.ts";
import { hasNoBody, isCopyable } from "./respond.ts";
import { applyWriteHead, headersOf, isHttp2, type NodeResponse, setHead } from "./server-response.ts";
import { postponeDestroy } from "./socket-guard.ts";

/** What the interceptor uses of Node's `Buffer`. */
export interface Encoder {
  from(chunk: string, encoding?: "utf8"): Uint8Array;
}

export interface InterceptorOptions {
  outer: OuterMiddleware;
  encoder: Encoder;
  maxBodySize: number;
  /** Called at the moment when the route writes its head. */
  onHead(): void;
}

type WriteMethods = Record<"writeHead" | "write" | "end" | "flushHeaders", (...args: unknown[]) => unknown>;

/** A route's call of `write` or `end`, whose arguments are `(chunk?, encoding?, callback?)`. */
interface Write {
  method: "write" | "end";
  args: unknown[];
}

/**
 * How far past `maxBodySize` a route may write before it is told to wait. This is more than a socket's high-water mark,
 * so the socket will be full too when it gets those writes, and Node itself will send the `drain`.
 */
const EXTRA_ROOM = 2 ** 17;

/**
 * Stands between a route and Node's response. It shows the cache what the route writes, as a `Response`, and holds the
 * writes back until the cache has chosen the answer. Then the cache calls `pass` to send them, or `replace` to drop them.
 */
export class ResponseInterceptor {
  /** The route's response, once it has written its head. */
  readonly response: Promise<Response>;
  /** Whether `response` is an error in the route's place. See `limitWait`. */
  isGivenUp = false;
  #resolveResponse: ((response: Response) => void) | undefined;
  readonly #res: NodeResponse;
  readonly #socket: NodeResponse["socket"];
  readonly #options: InterceptorOptions;
  /** The methods that `res` had before, which lead to earlier middleware and to the socket. */
  readonly #original: WriteMethods;
  #state: "holding" | "passing" | "replaced" = "holding";
  readonly #heldWrites: Write[] = [];
  /** Set if the route called `flush` while its writes were held. */
  #heldFlush: (() => void) | undefined;
  #releaseSocket: (() => void) | undefined;
  /** The headers that the route has removed, some of which it may have set again. */
  readonly #removedByRoute = new Set<string>();
  #copy: BodyCopy | undefined;
  /** How many more bytes the route may write without regard to the client's pace. */
  #room: number;
  #hasHead = false;
  #hasEnded = false;

  constructor(res: NodeResponse, options: InterceptorOptions) {
    this.#res = res;
    this.#socket = res.socket;
    this.#options = options;
    this.#original = writeMethodsOf(res);
    this.#room = options.maxBodySize + EXTRA_ROOM;
    this.response = new Promise((resolve) => {
      this.#resolveResponse = resolve;
    });
    Object.assign(res, {
      writeHead: (status: number, ...rest: unknown[]) => this.#onWriteHead(status, rest),
      flushHeaders: () => this.#ensureHead(),
      write: (...args: unknown[]) => this.#onWrite({ method: "write", args }),
      end: (...args: unknown[]) => {
        this.#onWrite({ method: "end", args });
        return res;
      },
    });
    // Frameworks ask these before they send a second response, such as an error page.
    Object.defineProperties(res, {
      headersSent: { configurable: true, get: () => this.#hasHead },
      writableEnded: { configurable: true, get: () => this.#hasEnded },
    });
    res.once("close", () => this.#copy?.breakOff());
    guardHeaders(res, () => this.#hasHead && this.#state === "holding", this.#removedByRoute);
    this.#interceptFlush();
  }

  /** A route may never answer a client that has left, while other requests wait for it. It then has `patience` ms more. */
  limitWait(patience: number): void {
    const giveUp = () => {
      if (this.#hasHead || this.#state !== "holding") return;
      this.isGivenUp = true;
      this.#resolveResponse?.(unstorableResponse(503));
    };
    const startTimer = () => {
      if (this.#hasHead) return;
      const timer: unknown = setTimeout(giveUp, patience);
      (timer as { unref?(): void }).unref?.();
    };
    if (this.#socket?.destroyed) startTimer();
    else this.#res.once("close", startTimer);
  }

  /** Sends the route's own response, under the head of `answer`. Later writes go straight to the socket. */
  pass(answer: Response): void {
    const res = this.#res;
    let hasSocketRoom = true;
    this.#state = "passing";
    this.#withOriginalMethods(() => {
      if (isCopyable({ status: res.statusCode })) setHead(res, answer, this.#options.outer);
      if (!this.#heldWrites.length) this.#original.flushHeaders.call(res);
      for (const write of this.#heldWrites.splice(0)) hasSocketRoom = this.#send(write);
      if (!this.#hasEnded) this.#heldFlush?.();
    });
    // The route was told to wait, and Node sends no `drain` for a socket that was never full.
    if (hasSocketRoom && this.#room <= 0 && !this.#hasEnded) res.emit("drain");
  }

  /** Sends `answer` in place of what the route writes. */
  replace(answer: Response, body: Uint8Array): void {
    const res = this.#res;
    this.#state = "replaced";
    this.#withOriginalMethods(() => {
      setHead(res, answer, this.#options.outer);
      res.end(body);
    });
    for (const write of this.#heldWrites.splice(0)) this.#send(write);
    ignoreHeaderChanges(res);
  }

  /** Must be called when the cache has finished with the request, however that ended. */
  releaseSocket(): void {
    this.#releaseSocket?.();
    this.#releaseSocket = undefined;
  }

  /** Compression middleware adds `res.flush`. A call must follow the writes that are held, or it would flush nothing. */
  #interceptFlush(): void {
    const res = this.#res as { flush?: () => void };
    const { flush } = res;
    if (typeof flush !== "function") return;
    res.flush = () => {
      if (this.#state === "holding") this.#heldFlush = () => flush.call(res);
      else flush.call(res);
    };
  }

  #onWriteHead(status: number, rest: unknown[]): unknown {
    const res = this.#res;
    if (this.#state !== "holding")
      return res.headersSent ? res : this.#original.writeHead.call(res, status, ...rest);
    if (this.#hasHead) return res;
    applyWriteHead(res, status, rest);
    this.#options.onHead();
    this.#resolveResponse?.(this.#responseOfHead());
    return res;
  }

  /** This goes through `res`, so that the hooks which later middleware has put on `writeHead` run and set their cookies. */
  #ensureHead(): void {
    if (!this.#hasHead && this.#state === "holding") this.#res.writeHead(this.#res.statusCode);
  }

  #responseOfHead(): Response {
    const res = this.#res;
    const { outer } = this.#options;
    const status = res.statusCode;
    const headers = headersOf(res.getHeaders());
    for (const name of [...outer.headers.keys(), ...this.#removedByRoute]) {
      if (!headers.has(name)) outer.removed.add(name);
    }
    removeOuter(headers, outer.headers);
    this.#hasHead = true;
    // No `Response` can have such a status. The cache is shown another, and `pass` sends the route's own head.
    if (!isCopyable({ status })) return unstorableResponse(400);
    if (!hasNoBody(status)) this.#copy = new BodyCopy();
    const statusText = isHttp2(res) ? "" : res.statusMessage || "";
    return new Response(this.#copy?.stream ?? null, { status, statusText, headers });
  }

  /** Takes a `write` or an `end` of the route, and says whether the route may go on writing. */
  #onWrite(write: Write): boolean {
    const callback = callbackOf(write);
    if (this.#state === "holding" && this.#hasEnded) {
      // Replayed later, a write after the end would raise an error that nobody listens for.
      if (callback) queueMicrotask(() => callback(new Error("write after end")));
      return false;
    }
    const isWatched = this.#state === "holding" || !!this.#copy?.isWanted;
    const bytes = isWatched ? this.#bytesOf(write) : undefined;
    this.#ensureHead();
    if (bytes) this.#copy?.add(bytes);
    this.#room -= bytes?.length ?? 0;
    if (write.method === "end") this.#onEnd();

    // While the cache collects the body, the route must not wait for the socket. A slow client would hold up the other
    // requests, and a callback from the socket would take the route out of the load's async context.
    const runsAhead = isWatched && write.method === "write" && this.#room > 0;
    if (runsAhead && callback) queueMicrotask(callback);
    const toSend: Write = runsAhead && callback ? { method: "write", args: [bytes] } : write;
    if (this.#state !== "holding") return this.#send(toSend) || runsAhead;
    this.#heldWrites.push(toSend);
    return runsAhead;
  }

  #bytesOf({ method, args: [chunk, encoding] }: Write): Uint8Array | undefined {
    if (method === "end" && (!chunk || typeof chunk === "function")) return undefined;
    const textEncoding = typeof encoding === "string" ? (encoding as "utf8") : undefined;
    return this.#options.encoder.from(chunk as string, textEncoding);
  }

  #onEnd(): void {
    const socket = this.#socket;
    this.#hasEnded = true;
    // A route may end early because its client has left. Only a declared length can show that it did not.
    if (socket?.destroyed && !this.#res.getHeaders()["content-length"]) this.#copy?.breakOff();
    this.#copy?.end();
    // In HTTP/2 the socket stands for a whole session, and Node forbids changes to it.
    if (this.#state === "holding" && socket && !isHttp2(this.#res))
      this.#releaseSocket = postponeDestroy(socket);
  }

  /** Sends a write, or drops it if the response was replaced. It says whether the socket has room for more. */
  #send(write: Write): boolean {
    if (this.#state === "passing") return this.#original[write.method].apply(this.#res, write.args) !== false;
    const callback = callbackOf(write);
    if (write.method === "end" && callback) queueMicrotask(callback);
    return false;
  }

  /** Runs `send` on the response as it was before the interceptor, and before any middleware that came after it. */
  #withOriginalMethods(send: () => void): void {
    const res = this.#res;
    const hooked = writeMethodsOf(res);
    for (const name of ["headersSent", "writableEnded"]) Reflect.deleteProperty(res, name);
    Object.assign(res, this.#original);
    send();
    Object.assign(res, hooked);
  }
}

function writeMethodsOf(res: NodeResponse): WriteMethods {
  const { writeHead, write, end, flushHeaders } = res as unknown as WriteMethods;
  return { writeHead, write, end, flushHeaders };
}

function callbackOf({ args }: Write): ((error?: Error) => void) | undefined {
  const last = args.at(-1);
  return typeof last === "function" ? (last as () => void) : undefined;
}

const unstorableResponse = (status: number) =>
  new Response(null, { status, headers: { "cache-control": "private" } });
