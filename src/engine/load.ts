import type { CacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { waitForAll, withTimeout } from "../contract/timeouts.ts";
import type { GivenLoader } from "./arguments.ts";
import { platformWaitUntil } from "./context.ts";
import { emit, report } from "./events.ts";
import type { Finding, FlightResults } from "./finding.ts";
import { type Flight, type LoadingFlight, mayStore } from "./key-state.ts";
import { loadFailure, loadTimeoutFailure } from "./load-failures.ts";
import { LoaderCall } from "./loader-call.ts";
import type { BoundNamespace } from "./namespace.ts";
import { pauseLoads } from "./policies/backoff.ts";
import { applySchema } from "./policies/schema.ts";
import { fallBackOnPrevious } from "./policies/stale-if-error.ts";
import { storeLoaded } from "./store-loaded.ts";

const TIMED_OUT = Symbol();
const timedOut = () => TIMED_OUT;

/** Calls the loader once for all the flights, stores its values, and falls back on old ones where it fails. */
export async function load(ns: BoundNamespace, flights: Flight[], loader: GivenLoader, startedAt: number) {
  // The callers of a background refresh are answered first, and calls of `refresh` that come together share a load.
  const { state, purpose } = flights[0] as Flight;
  if (purpose !== "miss") await undefined;
  const call = new LoaderCall(ns, flights, loader);

  let whole: Result<unknown>;
  try {
    const answer = call.start();
    const value = await withTimeout(answer, ns.settings.loadTimeout, timedOut);
    whole = value === TIMED_OUT ? { err: giveUpOn(ns, call, answer, startedAt) } : { val: value };
  } catch (thrown) {
    whole = { err: loadFailure(thrown, state.key) };
  }
  // The keys of a batch each have an outcome of their own, unless the whole call failed before they got one.
  const outcomes = outcomesOf(call.flights, whole);
  const now = Date.now();
  if (ns.settings.onEvent) announceLoad(ns, flights, outcomes, now - startedAt);

  const checked = ns.settings.schema ? await throughSchema(ns, flights, outcomes) : outcomes;
  const results = storeLoaded(ns, call.flights, checked, startedAt, now);
  return results.findings.some(hasFailed) ? recover(ns, flights, results) : results;
}

const hasFailed = ({ err }: { err?: CacheError | undefined }) => err;

function announceLoad(
  ns: BoundNamespace,
  flights: Flight[],
  outcomes: Result<unknown>[],
  latency: number,
): void {
  const keys = flights.map(({ state }) => state.key);
  const background = flights[0]?.purpose === "stale";
  emit(ns, { type: "load", keys, background, latency, err: outcomes.find(hasFailed)?.err });
}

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
  if (!call.hasReadSignal) {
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
    if (call.hasReadSignal) return;
    const outcomes = await throughSchema(ns, late, outcomesOf(late, whole));
    await storeLoaded(ns, late, outcomes, startedAt, Date.now()).stored;
  } catch {
    // The load has been reported as timed out already.
  } finally {
    for (const flight of late) ns.isolate.keys.release(flight.state);
  }
}

/** After a failure: answers from old entries where that is allowed, spares the origin, and reports what no caller sees. */
async function recover(ns: BoundNamespace, flights: Flight[], failed: FlightResults): Promise<FlightResults> {
  const findings = await fallBackOnPrevious(ns, flights, failed.findings);
  const unseen = new Set<CacheError>();
  for (const [at, flight] of flights.entries()) {
    const { entry, previous, err } = findings[at] as Finding;
    if (!err || !previous) continue;
    if (mayStore(flight)) pauseLoads(ns, flight.state, Date.now());
    if (flight.purpose === "stale" || (flight.purpose === "miss" && entry)) unseen.add(err);
  }
  for (const err of unseen) report(ns, err);
  return { ...failed, findings };
}
