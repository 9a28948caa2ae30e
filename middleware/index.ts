export { type CircuitBreakerOptions, withCircuitBreaker } from "./circuit-breaker/index.ts";
export { type CompressionOptions, withCompression } from "./compression/index.ts";
export { EncryptedStore } from "./encryption/encrypted-store.ts";
export {
  type EncryptionKey,
  type EncryptionOptions,
  withEncryption,
} from "./encryption/index.ts";
export { withMaxAge } from "./max-age.ts";
export { type Metric, type Metrics, withMetrics } from "./metrics.ts";
export { withPrefix } from "./prefix.ts";
export { type Tracing, type TracingOptions, withTracing } from "./tracing.ts";
export { type TransformOptions, withTransform } from "./transform.ts";
export type { StoreMiddleware } from "./wrap.ts";
export { type WriteBehindOptions, withWriteBehind } from "./write-behind/index.ts";
