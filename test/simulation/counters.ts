import { CHANGES, MISHAPS, READS, RELAY_MISHAPS, SOFT_CHANGES } from "./scenario.ts";

/** What the histories are meant to reach. A run in which one of these stays at 0 proves too little. */
export const COUNTERS = {
  operations: [
    ...READS,
    ...CHANGES,
    ...SOFT_CHANGES,
    "page read",
    "site read",
    "tags from a loader",
    "loads",
  ],
  faults: [
    ...MISHAPS,
    ...RELAY_MISHAPS,
    "write refused by a full coordinator",
    "read refused once",
    "read failed after a pause",
    "lease holder killed",
    "request delayed",
    "request refused",
    "request lost",
    "request repeated",
    "reply lost",
    "reply overtaken",
    "reply from a flushed history",
    "tier gave an overwritten entry",
    "loader failed",
    "loader timed out",
    "read on a frozen clock",
    "read of a value from a clock 5 s away",
  ],
  states: [
    "cold isolate arrived",
    "read without a memory tier",
    "change during a load that it names",
    "change gave err",
    "history trimmed past a mirror",
    "entry looked up",
    "gap in a mirror filled",
    "entry looked up in a relay that is behind",
    "relay answered",
    "relay could not answer",
    "read through a second relay",
    "isolate of the first release",
    "another namespace read",
    "lease refused",
    "lease taken over",
    "lease renewed",
    "load joined",
    "stale value served",
    "value served by staleIfError",
    "value served by softTimeout",
    "page that depends on all users",
    "page read by the first release",
    "value kept by sliding",
    "not found remembered",
  ],
  checks: [
    "values checked",
    "cached page checked",
    "held to an own change",
    "held to an own change in an outage",
    "held to another's change",
    "held to another's change in a bypassed outage",
    "held to a change heard of before an outage",
    "stampede on missing keys",
    "stampede on stale keys",
    "stampede with a dead holder",
    "crowd on fresh keys",
  ],
  exemptions: [
    "older value within maxLag",
    "older value in a served outage",
    "older load.previous, not yet heard of",
  ],
} as const;

/** Too rare for a short run to be sure of. */
export const RARE = [
  "expired tag in the first release",
  "older value by a slow clock",
  "second load by a batch that gave up waiting",
] as const;

export type Counter = (typeof COUNTERS)[keyof typeof COUNTERS][number] | (typeof RARE)[number];
export type Counts = Map<Counter, number>;

export const unreached = (counts: Counts): Counter[] =>
  Object.values(COUNTERS)
    .flat()
    .filter((counter) => !counts.has(counter));
