import { contentsOf } from "../contract/envelope.ts";
import { type CacheError, failure, toCacheError } from "../contract/error.ts";
import { FULFILLED, LATE, outcomeOf, watch } from "../contract/timeouts.ts";
import type { EntrySettings } from "./arguments.ts";
import { type Cause, type Flight, isWanted, type Plan } from "./flights.ts";
import { callForBatch, keyOfFlight, Load, loadFailure, type Origin } from "./loader-call.ts";
import { only } from "./only.ts";
import { recover } from "./recovery.ts";
import { conform, type Schema } from "./schema.ts";
import { type BoundNamespace, emit, inBackground, invalidationLogOf, rulesOut } from "./scope.ts";
import { readDown } from "./tier-reads.ts";
import { type Outcome, unawaited, type Write, writeAll } from "./tier-writes.ts";
import { newEntry } from "./windows.ts";

/** Takes the outcome of each tier's fill. */
type Done = (outcomes: Outcome[]) => void;

/** Gives a flight that has not failed its entry. The result is its fill, if that is still wanted. */
function fillOf(
  scope: BoundNamespace,
  flight: Flight,
  value: unknown,
  start: number,
  now: number,
): Write | undefined {
  if (flight.err) return;
  const ledger = invalidationLogOf(scope);
  try {
    flight.entry = newEntry(scope.settings, value, flight.terms as EntrySettings, flight.stamp, start, now);
  } catch (thrown) {
    flight.err = toCacheError(thrown);
    return;
  }
  flight.tier = undefined;
  const { slot, entry } = flight;
  if (flight.isSkipped || !isWanted(flight) || rulesOut(ledger, slot.key, contentsOf(entry))) return;
  if (now < entry.staleUntil) return [slot, entry, flight.number];
  // An entry that is dead on arrival, such as "not found", has only the old one to drop. A tier that
  // could not be read may hold one.
  if (flight.previous || flight.owner.err) return [slot, undefined, flight.number];
}

/** Writes what was loaded, and recovers from what failed. */
function fill(
  scope: BoundNamespace,
  flights: Flight[],
  values: unknown[],
  start: number,
  now: number,
  done: Done,
) {
  const fills = only(
    flights.map((flight, at) => fillOf(scope, flight, values[at], start, now)),
    Boolean,
  ) as Write[];
  const outcomes = fills.length ? writeAll(scope, fills) : [];
  unawaited(scope, outcomes);
  const failed = only(flights, canRecover);
  if (failed.length) recover(scope, failed).then(() => done(outcomes));
  else done(outcomes);
}

/** Replaces each value with the schema's output, or fails its flight. */
async function conformAll(
  { settings }: BoundNamespace,
  schema: Schema<unknown>,
  flights: Flight[],
  values: unknown[],
) {
  for (const [at, flight] of flights.entries()) {
    if (values[at] === undefined) continue;
    const { val, err } = await conform(schema, values[at], flight.slot.key, undefined, settings.loadTimeout);
    values[at] = val;
    flight.err = err;
  }
}

/** Calls the loader once, for all of `flights`. */
export function load(
  scope: BoundNamespace,
  flights: Flight[],
  origin: Origin,
  start: number,
  done: Done,
): undefined {
  const { loader, isBatch, terms } = origin;
  const { schema, loadTimeout, onEvent } = scope.settings;
  const { slot, cause } = flights[0] as Flight;
  // Taken before the load, so that whatever is invalidated during it is newer.
  const stamp = invalidationLogOf(scope)?.position();
  for (const flight of flights) {
    flight.stamp = stamp;
    flight.terms = terms;
  }

  const context = new Load(scope, flights, isBatch);
  const loading = isBatch
    ? callForBatch(loader, flights, context)
    : outcomeOf(() => loader(slot.key as never, context as never));
  watch(loading, loadTimeout, (how, outcome) => {
    let values: unknown[] = [];
    let err: CacheError | undefined;
    try {
      if (how === FULFILLED) values = isBatch ? (outcome as unknown[]) : [outcome];
      else if (how === LATE) {
        err = failure("load_timeout", `The loader took over ${loadTimeout} ms`, slot.key);
        Load.controllerOf(context).abort(err);
      } else err = loadFailure(outcome, slot.key);
    } catch (thrown) {
      err ??= loadFailure(thrown, slot.key);
    }
    for (const flight of flights) flight.err = err;
    const now = Date.now();
    if (onEvent) {
      const keys = flights.map(keyOfFlight);
      emit(scope, { type: "load", keys, background: cause === "due", latency: now - start, err });
    }
    if (!schema) fill(scope, flights, values, start, now, done);
    else
      conformAll(scope, schema, flights, values).then(() => fill(scope, flights, values, start, now, done));
  });
}

const canRecover = (flight: Flight) => flight.err && flight.previous;

/** A load that may be spared: by a fresher entry in a lower tier, or by another isolate's load. */
async function loadUnlessFound(
  scope: BoundNamespace,
  flights: Flight[],
  origin: Origin,
  cause: Cause,
): Promise<Outcome[]> {
  // The callers of a refresh are answered first, and calls of `refresh` that come together share it.
  await 0;
  if (cause === "due" && scope.stores.length > 1) await readDown(scope, flights, ({ tier = 0 }) => tier + 1);
  let fills: Outcome[] = [];
  const loadRest = async () => {
    const rest = only(flights, (flight) => !flight.entry);
    if (rest.length) fills = await new Promise((done) => load(scope, rest, origin, Date.now(), done));
    return fills;
  };
  if (!scope.fleet) return loadRest();
  const missing = () => flights.filter((flight) => !flight.entry).map(({ slot }) => slot.key);
  const firstShared = scope.stores.findIndex((store) => !store.isLocal);
  const written = flights.filter(({ slot }) => firstShared < 0 && cause === "miss" && slot.latest);
  if (written.length) await readDown(scope, written);
  if (!missing().length) return fills;
  const endTurn = await scope.fleet.awaitTurn({
    keys: missing(),
    tags: origin.terms.tags,
    canUseOthers: firstShared >= 0 && cause !== "forced",
    async stillMissing() {
      await readDown(scope, flights, () => firstShared);
      return missing();
    },
  });
  await loadRest();
  // @safeguard lease-lasts-until-stored
  const stored = Promise.all(fills);
  if (endTurn) inBackground(scope, stored.then(endTurn));
  return fills;
}

/** The work of load flights. */
export function loadPlan(scope: BoundNamespace, origin: Origin, cause: Cause): Plan {
  const { loadTimeout, storeTimeout } = scope.settings;
  return {
    cause,
    budget: loadTimeout + (cause === "due" ? storeTimeout * (scope.stores.length - 1) : 0),
    run(flights, now, land) {
      if (cause === "miss" && !scope.fleet) return load(scope, flights, origin, now, land);
      const loaded = loadUnlessFound(scope, flights, origin, cause);
      // A refresh writes after the response, and Vercel's edge-runtime takes no more work by then.
      if (cause === "due" && scope.stores.some((store) => !store.immediate))
        inBackground(
          scope,
          loaded.then((fills) => Promise.all(fills)),
        );
      return loaded;
    },
  };
}
