import { staleEndOf } from "../src/contract/envelope.ts";
import { assertOption, CacheError } from "../src/contract/error.ts";
import { unwrap } from "../src/contract/result.ts";
import type { Entry, Store } from "../src/contract/store.ts";
import { type Found, type Layer, readFrom, removeFrom, type Wrapper, wrapper, writeTo } from "./wrap.ts";

type Attributes = Record<string, string | number | boolean | string[] | undefined>;

/** What is used of a `Span` from `@opentelemetry/api`. */
interface Span {
  isRecording(): boolean;
  setAttributes(attributes: Attributes): unknown;
  setStatus(status: { code: number }): unknown;
  end(): void;
}

/** What is used of a `Tracer` from `@opentelemetry/api`. */
interface Tracer {
  startActiveSpan(name: string, options: { attributes: Attributes }, run: (span: Span) => unknown): unknown;
}

/** The options of `withTracing`. */
export interface TracingOptions {
  /** Puts cache keys on the spans, the first 32 of a bulk call. Default: `false`, as keys may be secret. */
  keys?: boolean | undefined;
}

/** What `withTracing` gives: `wrap` for stores, and `loader` for loaders. */
export interface Tracing extends Wrapper {
  /** The loader or batch loader, run inside a `cache.load` span, which is the parent of its own spans. */
  loader: <TArgs extends unknown[], TResult>(
    namespace: string,
    loader: (...args: TArgs) => TResult | PromiseLike<TResult>,
  ) => (...args: TArgs) => Promise<TResult>;
}

/** `SpanStatusCode.ERROR`. */
const ERROR = 2;
const MAX_KEYS = 32;

/** Only the kind of failure is recorded, because a message may quote a key or a value. */
function markFailed(span: Span, thrown: unknown): void {
  const type = thrown instanceof CacheError ? thrown.code : thrown instanceof Error ? thrown.name : "_OTHER";
  span.setAttributes({ "error.type": type });
  span.setStatus({ code: ERROR });
}

function describeRead(span: Span, found: Found[]): void {
  const now = Date.now();
  const failed = found.find((each) => each instanceof Error);
  const hits = (found as Entry<unknown>[]).filter((each) => each && now < staleEndOf(each));
  const status = !hits[0] ? "miss" : now < hits[0].freshUntil ? "fresh" : "stale";
  if (failed) markFailed(span, failed);
  span.setAttributes({ "cache.hits": hits.length });
  if (found.length === 1 && !failed) span.setAttributes({ "cache.status": status });
}

/**
 * Runs `work` inside an active span, which ends when `work` has returned or its promise has settled.
 * A tracer that throws changes nothing for the caller.
 */
function inSpan<T>(
  tracer: Tracer,
  name: string,
  attributes: Attributes,
  work: () => T,
  describe?: (span: Span, outcome: Awaited<T>) => void,
  load?: { signal?: AbortSignal },
): T {
  let outcome: (() => T) | undefined;
  try {
    tracer.startActiveSpan(name, { attributes }, (span) => {
      let hasEnded = false;
      const end = (note?: (span: Span, outcome: never) => void) => (result: unknown) => {
        // A load that timed out has ended its span already.
        if (hasEnded) return;
        hasEnded = true;
        try {
          if (span.isRecording()) note?.(span, result as never);
          span.end();
        } catch {
          // A broken span processor must not break the cache.
        }
      };
      // A loader that never settles would leave no span at all. Reading `signal` makes one, so a span
      // that is not sampled leaves it alone.
      const signal = span.isRecording() ? load?.signal : undefined;
      signal?.addEventListener("abort", () => end(markFailed)(signal.reason));
      try {
        const given = work() as T & Partial<PromiseLike<unknown>>;
        // A query builder runs its query on each `then`, so it is called once, and inside the span.
        const settling = typeof given?.then === "function" && Promise.resolve(given);
        outcome = () => (settling || given) as T;
        if (settling) settling.then(end(describe), end(markFailed));
        else end(describe)(given);
      } catch (thrown) {
        end(markFailed)(thrown);
        outcome = () => {
          throw thrown;
        };
      }
    });
  } catch {
    // If the span did not start, the work is done without one.
  }
  return (outcome ?? work)();
}

/**
 * OpenTelemetry spans for a store's calls and for loads. They never hold a value or an error's message.
 *
 * @example
 * const tracing = withTracing(trace.getTracer("app"));
 * const stores = [memory, tracing.wrap(redis)];
 * await cache.user.swr(id, tracing.loader("user", findUser));
 */
export function withTracing(tracer: Tracer, options: TracingOptions = {}): Tracing {
  assertOption(
    tracer?.startActiveSpan,
    "tracer",
    'a tracer, such as trace.getTracer("app") of @opentelemetry/api',
  );
  const { keys: showsKeys = false } = options;
  // The text "false" from an environment variable must not publish them.
  assertOption(typeof showsKeys === "boolean", "keys", "true or false");

  const about = (namespace: string, keys: string[]): Attributes => ({
    "cache.namespace": namespace,
    ...(keys.length && { "cache.key_count": keys.length }),
    ...(keys.length && showsKeys && { "cache.keys": keys.slice(0, MAX_KEYS) }),
  });

  function trace(store: Store): Layer {
    const { name, immediate } = store;
    const call = <T>(
      operation: string,
      namespace: string,
      keys: string[],
      work: () => T,
      describe?: (span: Span, outcome: Awaited<T>) => void,
    ) =>
      inSpan(tracer, `cache.${operation}`, { ...about(namespace, keys), "cache.tier": name }, work, describe);

    return {
      read: (namespace, keys) =>
        call("read", namespace, keys, () => readFrom(store, namespace, keys), describeRead),
      write: (namespace, pairs, keys) =>
        call("write", namespace, keys, () => writeTo(store, namespace, pairs)),
      remove: (namespace, keys) => call("remove", namespace, keys, () => removeFrom(store, namespace, keys)),
      clear: (namespace) =>
        call("clear", namespace, [], async () => ({
          val: unwrap(await (store as Required<Store>).clear(namespace)),
        })),
      list: store.list?.bind(store),
      immediate: immediate && {
        get: (namespace, key) =>
          call(
            "read",
            namespace,
            [key],
            () => immediate.get(namespace, key),
            (span, found) => describeRead(span, [found]),
          ),
        set: (namespace, key, entry, cost) =>
          call("write", namespace, [key], () => immediate.set(namespace, key, entry, cost)),
        remove: (namespace, key) => call("remove", namespace, [key], () => immediate.remove(namespace, key)),
        clone: immediate.clone,
      },
    };
  }

  return {
    ...wrapper(trace),
    loader(namespace, loader) {
      assertOption(typeof namespace === "string", "the first argument of loader", "the namespace's name");
      assertOption(typeof loader === "function", "the loader", "a function");
      return async (...args) => {
        const [keys, load] = args as unknown[] as [unknown, { signal?: AbortSignal; background?: boolean }?];
        const attributes = about(namespace, [keys].flat() as string[]);
        attributes["cache.background"] = load?.background === true;
        return inSpan(tracer, "cache.load", attributes, () => loader(...args), undefined, load);
      };
    },
  };
}
