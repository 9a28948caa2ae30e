import { withTimeout } from "../../contract/timeouts.ts";
import type { FlightResults } from "../finding.ts";
import { check } from "../invalidation/check.ts";
import { endRead, type KeyRead, wasWrittenMeanwhile } from "../key-read.ts";
import type { BoundNamespace } from "../namespace.ts";
import { mayFallBackOn } from "./stale-if-error.ts";

/**
 * With `softTimeout`, a caller stops waiting for a slow load if `staleIfError` has an old value for each of its keys.
 * The load goes on, and stores its value as usual.
 */
export async function withSoftTimeout(
  ns: BoundNamespace,
  reads: KeyRead[],
  loading: Promise<FlightResults>,
): Promise<FlightResults> {
  // The wait for the load goes on after the caller has left, and may start another load. Writes must still reach that.
  for (const { state } of reads) state.holders++;
  loading.then(() => {
    for (const read of reads) endRead(ns, read);
  });
  // A caller that went straight to another's load has not read the lower tiers, but that load's caller has.
  const before = reads.map(({ found, state }) => (found.previous ? found : state.loadFlight?.before));
  const inTime = await withTimeout<FlightResults | undefined>(
    loading,
    ns.settings.softTimeout,
    () => undefined,
  );
  if (inTime) return inTime;

  const findings = before.map((found) => ({ ...found, entry: found?.previous }));
  const validities = await check(
    ns,
    reads,
    findings.map(({ entry }) => entry),
  );
  const areAllAllowed = findings.every(({ entry }, at) => {
    // @safeguard soft-timeout-checks-again
    const isGone = validities?.[at] === "invalid" || wasWrittenMeanwhile(reads[at] as KeyRead);
    return entry && !isGone && mayFallBackOn(ns, entry, Date.now());
  });
  return areAllAllowed ? { findings } : loading;
}
