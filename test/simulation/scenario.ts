import type { Random } from "./random.ts";

export const READS = ["get", "getMany", "swr", "swrMany", "lookup", "refresh"] as const;
export const CHANGES = [
  "set",
  "remove",
  "expire",
  "anyTag",
  "allTags",
  "prefix",
  "pattern",
  "clear",
] as const;
/** `expire` with each kind of selector. */
export const SOFT_CHANGES = ["expire anyTag", "expire allTags", "expire prefix", "expire pattern"] as const;
export const MISHAPS = [
  "partition",
  "outage",
  "flush",
  "crash",
  "cancel",
  "stall",
  "pause",
  "clockStep",
  "full",
  "failback",
] as const;
export const RELAY_MISHAPS = ["relay lags", "relay restarts", "relay vanishes"] as const;
export const TAGS = ["x", "y", "z"];

export type ReadKind = (typeof READS)[number];
export type ChangeKind = (typeof CHANGES | typeof SOFT_CHANGES)[number];
export type Mishap = (typeof MISHAPS)[number];
export type RelayMishap = (typeof RELAY_MISHAPS)[number];
export type Scenario = ReturnType<typeof scenarioOf>;

/**
 * The setting of one history. Each has only some of the operations and faults, and those often, which
 * finds more than an even mix does (Groce et al., "Swarm Testing", ISSTA 2012). Times are milliseconds.
 */
export function scenarioOf(random: Random) {
  const rate = () => random.pick([0, 0, 0.03, 0.2]);
  const weather = () => ({ slow: rate(), refuse: rate(), lose: rate(), loseReply: rate(), repeat: rate() });
  const pace = random.pick([10, 60, 300, 1200]);
  const fresh = pace * random.pick([0.5, 2, 200, 200]);
  const stale = fresh * random.pick([1, 2, 2, 20]);
  return {
    isolates: 2 + random.upTo(3),
    // The last is spelled differently in a history.
    keys: ["a:1", "b:1", "a:2", "b:\0"].slice(0, 1 + random.upTo(3)),
    requests: 6 + random.upTo(10),
    /** Whether every isolate has every key when the requests begin. */
    isWarm: random.chance(0.5),
    /** The longest usual time between two requests. */
    pace,
    reads: random.some(READS, 0.6),
    changes: [
      ...random.some([...CHANGES, "set" as const], 0.25),
      ...(random.chance(0.2) ? random.some(SOFT_CHANGES, 0.4) : []),
    ],
    /** The chance that a read is of a page, which depends on users. */
    pageShare: random.pick([0, 0, 0, 0, 0.6]),
    changeRate: random.pick([0.1, 0.25, 0.4]),
    mishaps: random.some(MISHAPS, 0.17),
    mishapRate: random.pick([0, 0.1, 0.4]),

    /** The longest usual time that a message takes, one way. */
    latency: random.pick([0, 2, 10, 40, 40]),
    coordinatorWeather: random.chance(0.7) ? weather() : undefined,
    tierWeather: random.chance(0.4) ? weather() : undefined,
    loadTime: random.pick([0, 20, pace, 1500]),
    loadFailureRate: random.pick([0, 0, 0.1, 0.5]),
    skew: random.pick([0, 0, 100, 5000, 5000, 3_600_000]),

    /** Below memory: nothing, a tier for the whole fleet, or one for each region as well. */
    sharedTiers: random.pick([0, 1, 1, 1, 2]),
    /** How long the fleet's tier may go on giving what was overwritten or removed. */
    tierLag: random.pick([0, 0, 500, 60_000]),
    /** Stands in for `MAX_DELTA`, which histories this short do not reach. */
    maxDelta: random.pick([1, Infinity, Infinity]),
    /** How many relays each region has. With none, every read goes to the coordinator. */
    relays: random.pick([0, 0, 0, 1, 1, 2]),
    relayMishapRate: random.pick([0, 0.1, 0.3]),
    /** The chance that an isolate runs the first release, as during a deployment. */
    firstReleaseShare: random.pick([0, 0, 0, 0, 0.5]),

    coordinator: {
      maxLag: random.pick([0, 20, 20, 200, 1000]),
      lease: random.pick([300, 1000, 5000]),
      onOutage: random.pick(["serve", "bypass"] as const),
      maxHistory: random.pick([1, 2, 100_000, 100_000]),
    },
    namespace: {
      fresh,
      stale,
      staleIfError: random.pick([0, 5 * pace, 60_000]),
      notFound: random.pick([0, 500, 60_000]),
      jitter: random.pick([0, 0, 0.5]),
      refreshAhead: random.pick([0, 0, fresh / 2]),
      sliding: random.chance(0.3) ? { maxAge: stale * 3, growth: random.pick([1, 2]) } : undefined,
      storeTimeout: random.pick([200, 2000]),
      loadTimeout: random.pick([1000, 30_000]),
      softTimeout: random.pick([undefined, undefined, undefined, undefined, 10, 300]),
    },
  };
}
