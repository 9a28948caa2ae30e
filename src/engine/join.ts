import { staleEndOf } from "../contract/envelope.ts";
import { waitForAll } from "../contract/timeouts.ts";
import { expired } from "./entries.ts";
import { emit } from "./events.ts";
import { type Finding, NOTHING_FOUND } from "./finding.ts";
import { closeFlight, type FlightPlan, type FlightResults, startFlights } from "./flights.ts";
import { check } from "./invalidation/check.ts";
import type { Validity } from "./invalidation/validity.ts";
import { type KeyRead, withLatestWrite } from "./key-read.ts";
import type { Flight } from "./key-state.ts";
import { wasAborted } from "./load-failures.ts";
import type { BoundNamespace } from "./namespace.ts";

/**
 * How many loads in a row a caller joins that are aborted, before it takes their failure for its own. An origin that
 * is down can look like an abort, and its callers must not then queue up to try it one by one.
 */
const MAX_ABORTED_JOINS = 5;

/** A read that waits for another call's flight. */
interface Join {
  read: KeyRead;
  flight: Flight;
}

/**
 * Answers each read from a flight: it joins those that are under way, and starts one for the other keys.
 *
 * @param attempt How many flights these reads have joined in vain.
 */
export function joinOrStart(
  ns: BoundNamespace,
  reads: KeyRead[],
  plan: FlightPlan,
  now: number,
  attempt = 0,
): Promise<FlightResults> {
  const flights = reads.map((read) => flightToJoin(ns, read, plan, now));
  if (!flights.some(Boolean)) return startFlights(ns, reads, plan, now);

  const joins = reads.flatMap((read, at) => (flights[at] ? { read, flight: flights[at] } : []));
  const others = reads.filter((_, at) => !flights[at]);
  const starting = others.length ? startFlights(ns, others, plan, now) : undefined;
  return Promise.all([joinFlights(ns, joins, plan, now, attempt), starting]).then(([joined, started]) => {
    const [fromJoined, fromStarted] = [joined.values(), started?.findings.values()];
    return {
      findings: flights.map((flight) => (flight ? fromJoined : fromStarted)?.next().value as Finding),
    };
  });
}

function flightToJoin(ns: BoundNamespace, read: KeyRead, plan: FlightPlan, now: number): Flight | undefined {
  const { readFlight, loadFlight, unstoredLoad } = read.state;
  const load = loadFlight ?? (unstoredLoad === read.ignoredFlight ? undefined : unstoredLoad);
  const flight = plan.purpose === "read" ? readFlight : load;
  return flight && now <= flight.deadline && suits(ns, flight, plan) ? flight : undefined;
}

function suits(ns: BoundNamespace, flight: Flight, { purpose }: FlightPlan): boolean {
  const { stores, isInvalidated } = flight;
  if (purpose === "read") {
    return stores.length === ns.stores.length && stores.every(({ name }, at) => name === ns.stores[at]?.name);
  }
  // `refresh` wants what the origin says after the call, so it cannot use a loader that has been called already.
  const hasCalledLoader = isInvalidated !== undefined;
  if (purpose === "forced") return flight.purpose === "forced" && !hasCalledLoader;
  return !isInvalidated?.();
}

/**
 * Waits for other calls' flights, and takes their results where they are good for this call. Where they are not, the
 * key goes round again, to a flight that is younger than this call.
 */
async function joinFlights(
  ns: BoundNamespace,
  joins: Join[],
  plan: FlightPlan,
  calledAt: number,
  attempt: number,
) {
  await waitForFlights(joins);
  const results = joins.map(({ flight }) => flight.result);
  // A flight that is older than this call may be older than an invalidation that the caller has seen succeed. Only
  // the first flight that a call joins can be.
  const validities = attempt ? [] : await checkResults(ns, joins, results);

  const findings: Finding[] = [];
  const retries: KeyRead[] = [];
  const retryAt: number[] = [];
  for (const [at, { read, flight }] of joins.entries()) {
    const result = results[at];
    // @safeguard joiner-checks-validity
    const isInvalid = validities[at] === "invalid";
    // @safeguard joiner-checks-window
    const isDead = !attempt && hadDiedBy(result, calledAt);
    // A flight that has no result by its deadline has died with its request.
    const isWorthless = !result || isInvalid || isDead;
    if (!isWorthless && !isForItsOwnCallerOnly(result, attempt)) {
      if (plan.purpose !== "read") emit(ns, { type: "join", key: read.state.key });
      findings[at] = adopt(ns, result, validities[at]);
      continue;
    }
    closeFlight(flight);
    const retry = startOver(ns, read, isWorthless ? NOTHING_FOUND : result);
    findings[at] = retry.found;
    if (retry.found.entry && plan.purpose !== "forced") continue;
    retries.push(retry);
    retryAt.push(at);
  }
  if (!retries.length) return findings;

  // Values that only their own requests can use are loaded side by side, since waiting for another would be in vain.
  const retried = await (results.some((result) => result?.isRequestBound)
    ? startFlights(ns, retries, plan, Date.now())
    : joinOrStart(ns, retries, plan, Date.now(), attempt + 1));
  for (const [index, at] of retryAt.entries()) findings[at] = retried.findings[index] as Finding;
  return findings;
}

/** A loader that was aborted probably used the signal of its own request, whose client has left. */
const isForItsOwnCallerOnly = (result: Finding, attempt: number) =>
  result.isRequestBound || (wasAborted(result.err) && attempt < MAX_ABORTED_JOINS);

/** A read as it goes round again. It keeps the fallback that the last flight had, unless the key has been written. */
function startOver(ns: BoundNamespace, read: KeyRead, { previous, tier }: Finding): KeyRead {
  const { state, writesAtStart } = read;
  const found = { previous, tier };
  const again: KeyRead = {
    state,
    found,
    inMemory: "not asked",
    writesAtStart,
    ignoredFlight: state.unstoredLoad,
  };
  return withLatestWrite(ns, again, Date.now());
}

/** On Workers a flight can die without a sign, so each waiter has a timer of its own. */
async function waitForFlights(joins: Join[]): Promise<void> {
  // A loader can call the cache before its own flight has been given its promise.
  await undefined;
  const deadline = joins.reduce((latest, { flight }) => Math.max(latest, flight.deadline), -Infinity);
  // @safeguard waiter-has-a-deadline
  const timeLeft = deadline - Date.now();
  await waitForAll([...new Set(joins.map(({ flight }) => flight.finished))], timeLeft);
}

async function checkResults(ns: BoundNamespace, joins: Join[], results: (Finding | undefined)[]) {
  const entries = results.map((result) => result?.entry ?? result?.previous);
  const toCheck = joins.flatMap(({ read }, at) =>
    entries[at] ? { key: read.state.key, entry: entries[at] } : [],
  );
  const validities = (await check(ns, toCheck)).values();
  return entries.map((entry) => entry && validities.next().value);
}

/** A batch may find an entry in a tier, and then wait so long for its other keys that the entry dies. */
function hadDiedBy(result: Finding | undefined, time: number): boolean {
  const { entry, previous, tier } = result ?? NOTHING_FOUND;
  if (!entry || tier === undefined) return false;
  return time >= (entry === previous ? entry.staleUntil : staleEndOf(entry));
}

/** Another call's result as this call's own. That call may have had more tiers. */
function adopt(ns: BoundNamespace, result: Finding, validity: Validity | undefined): Finding {
  const entry = result.entry && validity === "expired" ? expired(result.entry) : result.entry;
  return { ...result, entry, tier: result.tier && Math.min(result.tier, ns.stores.length - 1) };
}
