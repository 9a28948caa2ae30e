import type { Metric, Metrics } from "../../middleware/metrics.ts";
import type { CacheEvent } from "../contract/api.ts";
import { assertOption, type CacheError } from "../contract/error.ts";
import { Histogram } from "./histogram.ts";
import type { ErrorCounts, NamespaceStats, StatsReport, TierStats } from "./stats-report.ts";
import { parseStoredName } from "./stored-name.ts";

/** The options of `createStats`. */
export interface StatsOptions {
  /** How many namespaces are counted apart. Later ones are counted together as `"(other)"`. Default: 100. */
  maxNamespaces?: number | undefined;
}

/** Counters for one isolate: a listener for `onEvent`, and a sink for `withMetrics`. */
export interface Stats extends Metrics<Metric> {
  /** Give it to each namespace as its `onEvent`. */
  onEvent: (event: CacheEvent) => void;
  /** A copy of the counts so far. */
  read: () => StatsReport;
  /** Forgets every count and name. */
  reset: () => void;
}

const OTHER = "(other)";
const MAX_NAME_LENGTH = 200;
const MAX_TIERS = 16;
/** A store of the user's may make up codes. */
const MAX_CODES = 32;

/** Keeps counts for each name, up to a limit. The names after that are counted together. */
class CountsByName<TCounts> extends Map<string, TCounts> {
  readonly #limit: number;
  readonly #create: () => TCounts;

  constructor(limit: number, create: () => TCounts) {
    super();
    this.#limit = limit;
    this.#create = create;
  }

  of(name: string): TCounts {
    return this.get(name) ?? this.#add(`${name}`);
  }

  #add(given: string): TCounts {
    const name = this.size < this.#limit && given.length <= MAX_NAME_LENGTH ? given : OTHER;
    const counts = this.get(name) ?? this.#create();
    this.set(name, counts);
    return counts;
  }

  read<TReport>(shape: (record: TCounts) => TReport): Record<string, TReport> {
    return Object.fromEntries(Array.from(this, ([name, record]) => [name, shape(record)]));
  }
}

/** `isMetered` says that `withMetrics` reports this kind of failure, so that `onEvent` only repeats it. */
const newErrors = () => new CountsByName(MAX_CODES, () => ({ count: 0, isMetered: false }));

const newTier = () => ({
  answered: 0,
  found: 0,
  reads: new Histogram(),
  writes: new Histogram(),
  removals: new Histogram(),
  errors: newErrors(),
});

const newNamespace = () => ({
  fresh: 0,
  stale: 0,
  misses: 0,
  loads: new Histogram(),
  backgroundLoads: 0,
  failedLoads: 0,
  sharedLoads: 0,
  sets: 0,
  removals: 0,
  expiries: 0,
  invalidations: 0,
  errors: newErrors(),
  tiers: new CountsByName(MAX_TIERS, newTier),
});

const readErrors = (errors: ReturnType<typeof newErrors>): ErrorCounts => errors.read(({ count }) => count);

const readTier = (tier: ReturnType<typeof newTier>): TierStats => ({
  ...tier,
  reads: tier.reads.read(),
  writes: tier.writes.read(),
  removals: tier.removals.read(),
  errors: readErrors(tier.errors),
});

function readNamespace(counts: ReturnType<typeof newNamespace>): NamespaceStats {
  const hits = counts.fresh + counts.stale;
  return {
    hitRate: hits + counts.misses ? hits / (hits + counts.misses) : null,
    ...counts,
    loads: counts.loads.read(),
    errors: readErrors(counts.errors),
    tiers: counts.tiers.read(readTier),
  };
}

/**
 * Counts hits, loads, failures and latency for each namespace and tier, in bounded memory. Make it at
 * the top level, so that it outlives the request.
 *
 * @example
 * const stats = createStats();
 * new Namespace<User>(ctx, { stores: stores.map(withMetrics(stats).wrap), onEvent: stats.onEvent });
 */
export function createStats(options: StatsOptions = {}): Stats {
  const { maxNamespaces = 100 } = options;
  assertOption(
    Number.isInteger(maxNamespaces) && maxNamespaces > 0,
    "maxNamespaces",
    "a whole number above 0",
  );
  let since: number | null = null;
  const namespaces = new CountsByName(maxNamespaces, () => {
    // The time is taken at the first count, because the clock does not run at the top level of a Worker.
    since ??= Date.now();
    return newNamespace();
  });
  /** A background load that fails is a `load` event, and then an `error` event too. */
  const loadFailures = new WeakSet<CacheError>();

  return {
    onEvent(event) {
      const counts = namespaces.of(event.namespace);
      switch (event.type) {
        case "hit":
          if (event.status === "fresh") counts.fresh++;
          else counts.stale++;
          counts.tiers.of(event.tier).answered++;
          break;
        case "miss":
          counts.misses++;
          break;
        case "load":
          counts.loads.add(event.latency);
          if (event.background) counts.backgroundLoads++;
          if (event.err) {
            counts.failedLoads++;
            loadFailures.add(event.err);
          }
          break;
        case "join":
          counts.sharedLoads++;
          break;
        case "set":
          counts.sets += event.keys.length;
          break;
        case "remove":
          counts.removals += event.keys.length;
          break;
        case "expire":
          // Nobody knows how many keys a selector names, so the call is counted, as a soft invalidation.
          if (event.selector) counts.invalidations++;
          else counts.expiries += event.keys.length;
          break;
        case "invalidate":
          counts.invalidations++;
          break;
        case "error": {
          if (loadFailures.has(event.err)) break;
          const { tier, code } = event.err;
          const owner = tier === "cache" || code === "coordinator_failed" ? counts : counts.tiers.of(tier);
          const errors = owner.errors.of(code);
          if (!errors.isMetered) errors.count++;
        }
      }
    },

    emit(metric) {
      const tier = namespaces.of(parseStoredName(metric.namespace).name).tiers.of(metric.tier);
      if (metric.metric === "metric.cache.read") {
        tier.reads.add(metric.latency);
        if (metric.hit) tier.found++;
      } else if (metric.metric === "metric.cache.write") tier.writes.add(metric.latency);
      else tier.removals.add(metric.latency);
      if (metric.error) {
        const errors = tier.errors.of(metric.error);
        errors.count++;
        errors.isMetered = true;
      }
    },

    async flush() {},

    read: () => ({ since, namespaces: namespaces.read(readNamespace) }),

    reset() {
      namespaces.clear();
      since = null;
    },
  };
}
