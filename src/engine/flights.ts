import { toCacheError } from "../contract/error.ts";
import { inBackground, keepAlive } from "./background.ts";
import type { Finding, FlightResults } from "./finding.ts";
import type { KeyRead } from "./key-read.ts";
import type { Flight } from "./key-state.ts";
import { type BoundNamespace, pendingWorkOf } from "./namespace.ts";

/** Lets a flight that runs out of time tell its waiters so, before they take it for dead. */
const TIME_TO_REPORT_A_TIMEOUT = 100;

/** The work behind some flights: one read of the tiers, or one call of a loader, for all of their keys. */
export interface FlightPlan {
  purpose: Flight["purpose"];
  /** The most milliseconds that `run` takes, apart from waiting for a coordinator. */
  timeLimit: number;
  /** `reads` are those that the flights were started for, in the same order, and `now` is when. */
  run(flights: Flight[], reads: KeyRead[], now: number): Promise<FlightResults>;
}

/** Starts a flight for each read, in place of any of its kind that is under way. The promise never rejects. */
export function startFlights(ns: BoundNamespace, reads: KeyRead[], plan: FlightPlan, now: number) {
  const deadline = now + plan.timeLimit + (ns.fleet?.maxDelay ?? 0) + TIME_TO_REPORT_A_TIMEOUT;
  const flights = reads.map((read) => startFlight(ns, read, plan, deadline));
  const finished = runFlights(ns, flights, reads, plan, now);
  for (const flight of flights) flight.finished = finished;

  // Other requests may come to wait for the flights, so they must go on even if this request's client leaves.
  keepAlive(ns, finished);
  // A load may write after the response has gone, and Vercel's edge runtime accepts no more work by then.
  if (
    (plan.purpose === "stale" || ns.settings.softTimeout < Infinity) &&
    ns.stores.some((store) => !store.immediate)
  ) {
    inBackground(
      ns,
      finished.then(({ stored }) => stored),
    );
  }
  return finished;
}

/** Keeps later callers from joining a flight. */
export function closeFlight(flight: Flight): void {
  const { state } = flight;
  if (state.readFlight === flight) state.readFlight = undefined;
  if (state.loadFlight === flight) state.loadFlight = undefined;
}

function startFlight(
  ns: BoundNamespace,
  { state, found }: KeyRead,
  { purpose }: FlightPlan,
  deadline: number,
) {
  const flight: Flight = {
    state,
    number: ++state.flightCount,
    purpose,
    before: found,
    stores: ns.stores,
    deadline,
    finished: undefined,
    result: undefined,
    load: undefined,
  };
  state.holders++;
  if (purpose === "read") state.readFlight = flight;
  else state.loadFlight = flight;
  return flight;
}

async function runFlights(
  ns: BoundNamespace,
  flights: Flight[],
  reads: KeyRead[],
  plan: FlightPlan,
  now: number,
) {
  const pending = pendingWorkOf(ns);
  pending.begin();
  let results: FlightResults;
  try {
    results = await plan.run(flights, reads, now);
  } catch (thrown) {
    // Only a value that throws when it is looked at, such as a revoked Proxy, comes here.
    const failed = { err: toCacheError(thrown) };
    results = { findings: flights.map(() => failed) };
  }
  let at = 0;
  for (const flight of flights) finishFlight(ns, flight, results.findings[at++] as Finding);
  pending.end();
  return results;
}

function finishFlight(ns: BoundNamespace, flight: Flight, result: Finding): void {
  const { state } = flight;
  flight.result = result;
  // A load that stored its value was closed by that write.
  if (state.loadFlight === flight) state.unstoredLoad = flight;
  closeFlight(flight);
  ns.isolate.keys.release(state);
}
