export { type Health, type HealthCheck, type HealthOptions, health } from "./health.ts";
export type { Latency } from "./histogram.ts";
export { type Inspection, inspect, type TierInspection } from "./inspect.ts";
export { type RestoreOptions, type RestoreReport, restore } from "./restore.ts";
export { type SnapshotOptions, type SnapshotProgress, snapshot } from "./snapshot.ts";
export { createStats, type Stats, type StatsOptions } from "./stats.ts";
export { createStatsHandler } from "./stats-handler.ts";
export type { NamespaceStats, StatsReport, TierStats } from "./stats-report.ts";
export type { Cause } from "./verdict.ts";
