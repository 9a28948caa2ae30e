import * as sdk from "@opentelemetry/sdk-trace-base";

export const { InMemorySpanExporter, SimpleSpanProcessor } = sdk;

/** The SDK that goes with API 1.0, which takes processors and names a span's parent in other ways. */
export class BasicTracerProvider extends sdk.BasicTracerProvider {
  constructor({ spanProcessors = [], ...config } = {}) {
    super(config);
    for (const processor of spanProcessors) this.addSpanProcessor(processor);
  }
}

Object.defineProperty(sdk.Span.prototype, "parentSpanContext", {
  get() {
    return this.parentSpanId && { spanId: this.parentSpanId };
  },
});
