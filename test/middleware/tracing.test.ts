import { context, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { createCache, DefaultStatefulContext, Namespace } from "cairn-cache";
import { type TracingOptions, withTracing } from "cairn-cache/middleware";
import { MemoryStore } from "cairn-cache/stores";
import { afterAll, describe, expect, it, vi } from "vitest";
import { describeStore } from "../support/conformance.ts";
import { MapStore, mapStoreOptions } from "../support/map-store.ts";
import { fakeClock, never } from "./support.ts";

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
afterAll(() => context.disable());

function traced({ lower = new MapStore(), options = {} as TracingOptions, processors = [] } = {}) {
  const exporter = new InMemorySpanExporter();
  const spanProcessors = [new SimpleSpanProcessor(exporter), ...processors];
  const tracer = new BasicTracerProvider({ spanProcessors }).getTracer("test");
  const tracing = withTracing(tracer, options);
  const ctx = new DefaultStatefulContext();
  const stores = [new MemoryStore(), lower].map(tracing.wrap);
  const { user } = createCache({ user: new Namespace(ctx, { stores, fresh: 1000, onError() {} }) });
  /** The spans that have ended, once the background work has. */
  const spans = async () => {
    await ctx.drain();
    const ended = exporter.getFinishedSpans();
    return ended.map(({ name, attributes, status, events, parentSpanContext }) => ({
      name,
      parent: ended.find((span) => span.spanContext().spanId === parentSpanContext?.spanId)?.name,
      attributes,
      status,
      events,
    }));
  };
  return { tracer, tracing, user, spans, reset: () => exporter.reset() };
}

describe("withTracing", () => {
  it("puts reads, the load and the fills under the request, and the loader's spans under the load", async () => {
    const { tracer, tracing, user, spans } = traced();
    const loader = tracing.loader("user", async () => {
      await new Promise(setImmediate);
      tracer.startSpan("query").end();
      return 1;
    });
    await tracer.startActiveSpan("request", async (span) => {
      expect(await user.swr("a", loader)).toEqual({ val: 1 });
      span.end();
    });
    const rows = (await spans()).map(({ name, parent, attributes }) => [
      name,
      attributes["cache.tier"],
      parent,
    ]);
    expect(rows.filter(([name]) => name !== "request")).toEqual([
      ["cache.read", "memory", "request"],
      ["cache.read", "map", "request"],
      ["query", undefined, "cache.load"],
      ["cache.load", undefined, "request"],
      ["cache.write", "memory", "request"],
      ["cache.write", "map", "request"],
    ]);
  });

  it("makes a store's own spans children of its call", async () => {
    const lower = new MapStore();
    const { tracer, user, spans } = traced({ lower });
    vi.spyOn(lower, "clear").mockImplementation(async () => ({ val: tracer.startSpan("DEL").end() }));
    await user.clear();
    expect((await spans()).find(({ name }) => name === "DEL").parent).toBe("cache.clear");
  });

  it("tells fresh from stale from a miss, a refresh from a load, and the size of a bulk call", async () => {
    fakeClock();
    const { tracing, user, spans, reset } = traced();
    const attributesOf = async (call: () => Promise<unknown>) => {
      reset();
      await call();
      return (await spans()).map(({ attributes }) => attributes);
    };
    await user.set("a", 1);
    await spans();
    const read = { "cache.namespace": "user", "cache.tier": "memory", "cache.key_count": 1, "cache.hits": 1 };
    expect(await attributesOf(() => user.get("a"))).toEqual([{ ...read, "cache.status": "fresh" }]);
    vi.advanceTimersByTime(1000);
    const refresh = await attributesOf(() =>
      user.swr(
        "a",
        tracing.loader("user", () => 2),
      ),
    );
    expect(refresh[0]).toEqual({ ...read, "cache.status": "stale" });
    expect(refresh).toContainEqual({
      "cache.namespace": "user",
      "cache.key_count": 1,
      "cache.background": true,
    });
    const bulk = await attributesOf(() =>
      user.swrMany(
        ["b", "c"],
        tracing.loader("user", () => [1, 2]),
      ),
    );
    expect(bulk).toContainEqual({ ...read, "cache.hits": 0, "cache.status": "miss" });
    expect(bulk).toContainEqual({ ...read, "cache.tier": "map", "cache.key_count": 2, "cache.hits": 0 });
    expect(bulk).toContainEqual({
      "cache.namespace": "user",
      "cache.key_count": 2,
      "cache.background": false,
    });
  });

  it("marks failures by kind, and records no key, value or message", async () => {
    const { tracing, user, spans } = traced({ lower: mapStoreOptions().broken() });
    const thrown = new RangeError("no secret-key");
    const failing = tracing.loader("user", () => {
      throw thrown;
    });
    expect((await user.swr("secret-key", failing)).err.cause).toBe(thrown);
    await user.set("secret-key", "secret-value", { tags: ["secret-tag"] });
    await user.remove("secret-key");
    const failed = (await spans()).filter(({ status }) => status.code === SpanStatusCode.ERROR);
    expect(failed.map(({ name, attributes }) => [name, attributes["error.type"]])).toEqual([
      ["cache.read", "store_failed"],
      ["cache.load", "RangeError"],
      ["cache.write", "store_failed"],
      ["cache.remove", "store_failed"],
    ]);
    expect(JSON.stringify(await spans())).not.toContain("secret");
  });

  it("records keys on request, up to 32", async () => {
    const { tracing, user, spans } = traced({ options: { keys: true } });
    const keys = Array.from({ length: 40 }, (_, at) => `${at}`);
    await user.swrMany(
      keys,
      tracing.loader("user", (given) => given),
    );
    const { attributes } = (await spans()).find(({ name }) => name === "cache.load");
    expect(attributes).toMatchObject({ "cache.keys": keys.slice(0, 32), "cache.key_count": 40 });
    expect((await spans())[0].attributes["cache.keys"]).toEqual(["0"]);
  });

  it("ends the span of a loader that never settles when the load times out", async () => {
    fakeClock();
    const { tracing, user, spans } = traced();
    const loading = user.swr("a", tracing.loader("user", never));
    await vi.advanceTimersByTimeAsync(30_000);
    await loading;
    expect((await spans()).at(-1)).toMatchObject({
      name: "cache.load",
      attributes: { "error.type": "load_timeout" },
    });
  });

  it("runs a query builder once, inside the span", async () => {
    const { tracer, tracing, user, spans } = traced();
    // biome-ignore lint/suspicious/noThenProperty: query builders are thenables
    const builder = { then: (resolve) => resolve(tracer.startSpan("query").end() ?? 1) };
    expect(
      await user.swr(
        "a",
        tracing.loader("user", () => builder),
      ),
    ).toEqual({ val: 1 });
    expect((await spans()).filter(({ name }) => name === "query")).toMatchObject([{ parent: "cache.load" }]);
  });

  it.each(["onStart", "onEnd"])(
    "answers, and loads once, when a span processor's %s throws",
    async (hook) => {
      const broken = { onStart() {}, onEnd() {}, [hook]: () => JSON.parse("broken") };
      const { tracing, user } = traced({ processors: [broken] });
      const loader = vi.fn(() => 1);
      for (const _ of [1, 2]) expect(await user.swr("a", tracing.loader("user", loader))).toEqual({ val: 1 });
      expect(loader).toHaveBeenCalledOnce();
    },
  );

  it("works with no SDK, and refuses wrong arguments by name", async () => {
    const tracer = trace.getTracer("none");
    expect(await withTracing(tracer).loader("user", (key) => key)("a")).toBe("a");
    expect(() => withTracing(trace as never)).toThrow(/tracer must be/);
    expect(() => withTracing(tracer, { keys: "false" as never })).toThrow(/keys must be/);
    expect(() => withTracing(tracer).loader((() => 1) as never, undefined)).toThrow(/namespace's name/);
  });
});

const { wrap } = withTracing(new BasicTracerProvider().getTracer("conformance"));
const { create, broken } = mapStoreOptions();
const persistentMap = new Map();
describeStore("Traced: text", {
  create: () => wrap(create()),
  broken: () => wrap(broken()),
  capabilities: ["identity", "getMany", "setMany", "clear", "list", "prune"],
  bulkSize: 110,
});
describeStore("Traced: memory", {
  create: () => wrap(new MemoryStore({ persistentMap })),
  capabilities: ["identity", "immediate", "clear", "list", "prune"],
});

it("ends a span that is not sampled, once", async () => {
  const span = { isRecording: () => false, setAttributes: vi.fn(), setStatus: vi.fn(), end: vi.fn() };
  const tracing = withTracing({ startActiveSpan: (_name, _options, run) => run(span) });
  await tracing.wrap(new MapStore()).get("user", "a");
  await tracing.loader("user", () => 1)();
  expect(span.end).toHaveBeenCalledTimes(2);
  expect(span.setAttributes).not.toHaveBeenCalled();
});
