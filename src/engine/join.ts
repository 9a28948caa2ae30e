import { staleEndOf } from "../contract/envelope.ts";
import { waitForAll } from "../contract/timeouts.ts";
import { expired, isUsable } from "./entries.ts";
import { emit } from "./events.ts";
import { type Finding, type FlightResults, NOTHING_FOUND } from "./finding.ts";
import { closeFlight, type FlightPlan, startFlights } from "./flights.ts";
import { check, isInvalidOrExpired } from "./invalidation/check.ts";
import type { Validity } from "./invalidation/validity.ts";
import { type KeyRead, withFinding, withLatestWrite, withResults } from "./key-read.ts";
import type { Flight } from "./key-state.ts";
import { wasAborted } from "./load-failures.ts";
import type { BoundNamespace } from "./namespace.ts";

/**
 * How many loads in a row a caller joins that are aborted, before it takes their failure for its own. An origin that
 * is down can look like an abort, and its callers must not then queue up to try it one by one.
 */
const MAX_ABORTED_JOINS = 5;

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
  // Most keys have no flight at all, and this is the path of every miss.
  if (!reads.some(hasFlight)) return startFlights(ns, reads, plan, now);
  return joinSomeAndStartOthers(ns, reads, plan, now, attempt);
}

const hasFlight = ({ state }: KeyRead) => state.readFlight ?? state.loadFlight ?? state.unstoredLoad;

async function joinSomeAndStartOthers(
  ns: BoundNamespace,
  reads: KeyRead[],
  plan: FlightPlan,
  now: number,
  attempt: number,
): Promise<FlightResults> {
  const joins = reads.map((read) => flightToJoin(ns, read, plan, now));
  const joiners = reads.filter((_, at) => joins[at]);
  const starters = reads.filter((_, at) => !joins[at]);
  const starting = starters.length ? startFlights(ns, starters, plan, now) : NO_RESULTS;
  const flights = joins.filter((flight) => !!flight);
  const joined = joiners.length ? await joinFlights(ns, joiners, flights, plan, now, attempt) : NO_RESULTS;
  return resultsOf(withResults(withResults(reads, starters, await starting), joiners, joined));
}

const NO_RESULTS: FlightResults = { findings: [] };

const resultsOf = (reads: KeyRead[]): FlightResults => ({ findings: reads.map(({ found }) => found) });

function flightToJoin(ns: BoundNamespace, read: KeyRead, plan: FlightPlan, now: number): Flight | undefined {
  const { readFlight, loadFlight, unstoredLoad } = read.state;
  const load = loadFlight ?? (unstoredLoad === read.ignoredFlight ? undefined : unstoredLoad);
  const flight = plan.purpose === "read" ? readFlight : load;
  return flight && now <= flight.deadline && suits(ns, flight, plan) ? flight : undefined;
}

function suits(ns: BoundNamespace, flight: Flight, { purpose }: FlightPlan): boolean {
  const { state, stores, load } = flight;
  if (purpose === "read") {
    return stores.length === ns.stores.length && stores.every(({ name }, at) => name === ns.stores[at]?.name);
  }
  // `refresh` wants what the origin says after the call, so it cannot use a loader that has been called already.
  if (purpose === "forced") return flight.purpose === "forced" && !load;
  // There is no point in waiting for a value that is known to have been invalidated while it was loading.
  return (
    !load ||
    !isInvalidOrExpired(ns, state.key, { value: undefined, tags: load.entrySettings.tags, ...load.position })
  );
}

/**
 * Waits for other calls' flights, and takes their results where they are good for this call. Where they are not, the
 * key goes round again, to a flight that is younger than this call.
 */
async function joinFlights(
  ns: BoundNamespace,
  reads: KeyRead[],
  flights: Flight[],
  plan: FlightPlan,
  calledAt: number,
  attempt: number,
): Promise<FlightResults> {
  await waitForFlights(flights);
  const results = flights.map(({ result }) => result);
  // A flight that is older than this call may be older than an invalidation that the caller has seen succeed. A
  // second attempt joins only flights that began after this call, so it needs no check.
  const entries = results.map((result) => result?.entry ?? result?.previous);
  const validities = attempt ? undefined : await check(ns, flights, entries);

  const retries: KeyRead[] = [];
  const afterWaiting = reads.map((read, at) => {
    const result = results[at];
    // @safeguard joiner-checks-validity
    const isInvalid = validities?.[at] === "invalid";
    // The flight of a view may bring an entry with dependencies, which only a view can check.
    const isUnchecked =
      !attempt && entries[at] && !isUsable(entries[at], -Infinity, ns.allowsDependentEntries);
    // @safeguard joiner-checks-window
    const isDead = !attempt && hadDiedBy(result, calledAt);
    // A flight that has no result by its deadline has died with its request.
    const isWorthless = !result || isInvalid || isUnchecked || isDead;
    if (!isWorthless && !isForItsOwnCallerOnly(result, attempt)) {
      if (plan.purpose !== "read") emit(ns, { type: "join", key: read.state.key });
      return withFinding(read, adopt(ns, result, validities?.[at]));
    }
    closeFlight(flights[at] as Flight);
    const again = startOver(ns, read, isWorthless ? NOTHING_FOUND : result);
    if (!again.found.entry || plan.purpose === "forced") retries.push(again);
    return again;
  });
  if (!retries.length) return resultsOf(afterWaiting);

  // Values that only their own requests can use are loaded side by side, since waiting for another would be in vain.
  const retrying = results.some((result) => result?.isRequestBound)
    ? startFlights(ns, retries, plan, Date.now())
    : joinOrStart(ns, retries, plan, Date.now(), attempt + 1);
  return resultsOf(withResults(afterWaiting, retries, await retrying));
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
async function waitForFlights(flights: Flight[]): Promise<void> {
  // A loader can call the cache before its own flight has been given its promise.
  await undefined;
  const deadline = flights.reduce((latest, { deadline }) => Math.max(latest, deadline), -Infinity);
  // @safeguard waiter-has-a-deadline
  const timeLeft = deadline - Date.now();
  await waitForAll(
    flights.map(({ finished }) => finished),
    timeLeft,
  );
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
