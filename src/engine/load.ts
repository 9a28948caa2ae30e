import type { CacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { waitForAll, withTimeout } from "../contract/timeouts.ts";
import { inBackground } from "./background.ts";
import { platformWaitUntil } from "./context.ts";
import { emit, report } from "./events.ts";
import type { Finding } from "./finding.ts";
import type { FlightPlan, FlightResults } from "./flights.ts";
import { type Flight, isStillWanted, type LoadCause, type LoadingFlight } from "./key-state.ts";
import { loadFailure, loadTimeoutFailure } from "./load-failures.ts";
import { type GivenLoader, LoaderCall } from "./loader-call.ts";
import type { BoundNamespace } from "./namespace.ts";
import { pauseLoads } from "./policies/backoff.ts";
import { applySchema } from "./policies/schema.ts";
import { fallBackOnPrevious } from "./policies/stale-if-error.ts";
import { lookBeforeLoading } from "./spare-load.ts";
import { storeLoaded } from "./store-loaded.ts";

// Steps 5 and 6 of the read path: the work behind load flights.

const TIMED_OUT = Symbol("timed out");

export function planLoad(ns: BoundNamespace, loader: GivenLoader, cause?: LoadCause): FlightPlan {
  const purpose = cause ?? (loader.isForced ? "forced" : "miss");
  const { loadTimeout, storeTimeout } = ns.settings;
  return {
    purpose,
    timeLimit: loadTimeout + (purpose === "stale" ? storeTimeout * (ns.stores.length - 1) : 0),
    run(flights, _reads, now) {
      // After a miss the tiers have just been read, so only another isolate could spare the load.
      const mayBeSpared = ns.fleet || (purpose === "stale" && ns.stores.length > 1);
      return mayBeSpared ? loadUnlessSpared(ns, flights, loader) : load(ns, flights, loader, now);
    },
  };
}

/** Loads the keys that neither a lower tier nor another isolate's load answers. */
async function loadUnlessSpared(
  ns: BoundNamespace,
  flights: Flight[],
  loader: GivenLoader,
): Promise<FlightResults> {
  const { spared, endTurn } = await lookBeforeLoading(ns, flights, loader);
  const rest = spared.size ? flights.filter((flight) => !spared.has(flight)) : flights;
  const loaded = rest.length ? await load(ns, rest, loader, Date.now()) : undefined;
  if (endTurn) {
    // The isolates that wait for this one look in the shared tier, so its turn lasts until the values are there.
    // @safeguard lease-lasts-until-stored
    const stored = Promise.resolve(loaded?.stored);
    inBackground(ns, stored.then(endTurn));
  }
  if (loaded && !spared.size) return loaded;
  const fromLoader = loaded?.findings.values();
  const findings = flights.map((flight) => spared.get(flight) ?? (fromLoader?.next().value as Finding));
  return { findings, stored: loaded?.stored };
}

/** Calls the loader once for all the flights, stores its values, and falls back on old ones where it fails. */
async function load(ns: BoundNamespace, flights: Flight[], loader: GivenLoader, startedAt: number) {
  const { loadTimeout, schema, onEvent } = ns.settings;
  // The callers of a background refresh are answered first, and calls of `refresh` that come together share a load.
  const { state, purpose } = flights[0] as Flight;
  if (purpose !== "miss") await undefined;
  const call = new LoaderCall(ns, flights, loader);

  let whole: Result<unknown>;
  try {
    const answer = call.start();
    const value = await withTimeout(answer, loadTimeout, () => TIMED_OUT);
    whole = value === TIMED_OUT ? { err: giveUpOn(ns, call, answer, startedAt) } : { val: value };
  } catch (thrown) {
    whole = { err: loadFailure(thrown, state.key) };
  }
  let outcomes = outcomesOf(call.flights, whole);

  const now = Date.now();
  if (onEvent) {
    const keys = flights.map(({ state }) => state.key);
    const err = outcomes.find((outcome) => outcome.err)?.err;
    emit(ns, {
      type: "load",
      keys,
      background: purpose === "stale",
      latency: now - startedAt,
      err,
    });
  }
  if (schema) outcomes = await throughSchema(ns, flights, outcomes);

  const results = storeLoaded(ns, call.flights, outcomes, startedAt, now);
  if (!results.findings.some(({ err }) => err)) return results;
  return { findings: await recover(ns, flights, results.findings), stored: results.stored };
}

/** The keys of a batch each have an outcome of their own, unless the whole call failed before they got one. */
const outcomesOf = (flights: LoadingFlight[], whole: Result<unknown>) =>
  flights.map(({ load }) => load.outcome ?? whole);

function throughSchema(ns: BoundNamespace, flights: Flight[], outcomes: Result<unknown>[]) {
  const { schema, loadTimeout: timeout } = ns.settings;
  return Promise.all(
    outcomes.map((outcome, at) => {
      const { key } = (flights[at] as Flight).state;
      return schema && outcome.val !== undefined
        ? applySchema(schema, outcome.val, { key, timeout })
        : outcome;
    }),
  );
}

/** Ends the wait for a loader that has taken too long, and gives the callers' `err`. */
function giveUpOn(ns: BoundNamespace, call: LoaderCall, answer: unknown, startedAt: number): CacheError {
  const { loadTimeout } = ns.settings;
  const late = call.flights.filter(({ load }) => !load.outcome);
  const err = loadTimeoutFailure(loadTimeout, late[0]?.state.key ?? "");
  call.abort(err);
  if (!call.controller) {
    const storing = storeIfItArrives(ns, call, late, answer, startedAt);
    // It is not background work that `drain` waits for, since the loader may never end.
    platformWaitUntil(() => waitForAll([storing], loadTimeout));
  }
  return err;
}

/**
 * Stores the value of a loader that ends after its timeout. Without this, an origin that is always a little too slow
 * would never be cached. A loader that has read `load.signal` may have stopped half-way, so its value is not trusted.
 */
async function storeIfItArrives(
  ns: BoundNamespace,
  call: LoaderCall,
  late: LoadingFlight[],
  answer: unknown,
  startedAt: number,
) {
  // The keys stay held, so that a write or removal in the meantime is seen.
  for (const flight of late) flight.state.holders++;
  try {
    const whole = { val: await answer };
    if (call.controller) return;
    const outcomes = await throughSchema(ns, late, outcomesOf(late, whole));
    await storeLoaded(ns, late, outcomes, startedAt, Date.now()).stored;
  } catch {
    // The load has been reported as timed out already.
  } finally {
    for (const flight of late) ns.state.keys.release(flight.state);
  }
}

/** After a failure: answers from old entries where that is allowed, spares the origin, and reports what no caller sees. */
async function recover(ns: BoundNamespace, flights: Flight[], failed: Finding[]): Promise<Finding[]> {
  const findings = await fallBackOnPrevious(ns, flights, failed);
  const unseen = new Set<CacheError>();
  for (const [at, flight] of flights.entries()) {
    const { entry, previous, err } = findings[at] as Finding;
    if (!err || !previous) continue;
    if (isStillWanted(flight)) pauseLoads(ns, flight.state, Date.now());
    if (flight.purpose === "stale" || (flight.purpose === "miss" && entry)) unseen.add(err);
  }
  for (const err of unseen) report(ns, err);
  return findings;
}
