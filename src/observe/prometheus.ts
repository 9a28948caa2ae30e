import type { Latency } from "./histogram.ts";
import type { ErrorCounts, StatsReport } from "./stats-report.ts";

type Labels = Record<string, string>;

/** Each family's help text, by its name after `cairn_cache_`. */
const FAMILIES = {
  reads_total: "Keys that were read, by outcome.",
  load_duration_seconds: "Calls of a loader.",
  background_loads_total: "Loads that refreshed an entry after its callers were answered.",
  failed_loads_total: "Loads that threw or timed out.",
  shared_loads_total: "Callers that were answered by a load that another had begun.",
  changes_total: "Keys that were set, removed or expired, and calls of invalidate or clear.",
  errors_total: "Failures that are neither a loader's nor a tier's.",
  tier_answers_total: "Hits, by the tier that they came from.",
  tier_found_total: "Reads of a tier that found a fresh or stale entry.",
  tier_duration_seconds: "Calls of a tier, one for each key.",
  tier_errors_total: "Failures of a tier.",
};

type Family = keyof typeof FAMILIES;

/** The format has three escapes. Any other control character or lone surrogate is spelled out as text. */
const escaped = (text: string) =>
  text.replace(/["\\\p{Cc}\p{Cs}]/gu, (unit) =>
    /["\\\n]/.test(unit)
      ? JSON.stringify(unit).slice(1, -1)
      : `\\\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

/** A report in version 0.0.4 of Prometheus's text format, in which a family's samples stand together. */
export function prometheusText({ namespaces }: StatsReport): string {
  const texts: Partial<Record<Family, string>> = {};

  function sample(family: Family, labels: Labels, value: number, suffix = ""): void {
    const name = `cairn_cache_${family}`;
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
    texts[family] ??=
      `# HELP ${name} ${FAMILIES[family]}\n# TYPE ${name} ${suffix ? "histogram" : "counter"}\n`;
    texts[family] += `${name}${suffix}{${pairs}} ${value}\n`;
  }

  function histogram(family: Family, labels: Labels, { buckets, count, sum }: Latency): void {
    for (const [at, total] of buckets.entries()) {
      sample(family, { ...labels, le: `${2 ** at / 1000}` }, total, "_bucket");
    }
    sample(family, { ...labels, le: "+Inf" }, count, "_bucket");
    sample(family, labels, sum / 1000, "_sum");
    sample(family, labels, count, "_count");
  }

  /** One sample for each member of `counts`, whose name becomes the value of `label`. */
  function samplePerMember(
    family: Family,
    labels: Labels,
    label: string,
    counts: Record<string, number> | ErrorCounts,
  ) {
    for (const [name, count] of Object.entries(counts)) sample(family, { ...labels, [label]: name }, count);
  }

  for (const [namespace, counts] of Object.entries(namespaces)) {
    const labels = { namespace };
    samplePerMember("reads_total", labels, "status", {
      fresh: counts.fresh,
      stale: counts.stale,
      miss: counts.misses,
    });
    histogram("load_duration_seconds", labels, counts.loads);
    sample("background_loads_total", labels, counts.backgroundLoads);
    sample("failed_loads_total", labels, counts.failedLoads);
    sample("shared_loads_total", labels, counts.sharedLoads);
    samplePerMember("changes_total", labels, "operation", {
      set: counts.sets,
      remove: counts.removals,
      expire: counts.expiries,
      invalidate: counts.invalidations,
    });
    samplePerMember("errors_total", labels, "code", counts.errors);

    for (const [tier, { answered, found, reads, writes, removals, errors }] of Object.entries(counts.tiers)) {
      const labels = { namespace, tier };
      sample("tier_answers_total", labels, answered);
      if (reads.count) sample("tier_found_total", labels, found);
      for (const [operation, latency] of Object.entries({ read: reads, write: writes, remove: removals })) {
        if (latency.count) histogram("tier_duration_seconds", { ...labels, operation }, latency);
      }
      samplePerMember("tier_errors_total", labels, "code", errors);
    }
  }
  return Object.values(texts).join("");
}
