import { contentsOf, type LogPosition, staleEndOf } from "../contract/envelope.ts";
import { toCacheError } from "../contract/error.ts";
import type { Entry, Store } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";
import type { EntrySettings } from "./arguments.ts";
import { only } from "./only.ts";
import { catchUp, type Query } from "./query.ts";
import { type BoundNamespace, emit, invalidationLogOf, keepAlive, pendingOf, rulesOut } from "./scope.ts";
import { release } from "./slots.ts";
import { expired } from "./windows.ts";

/** Why a load runs: no tier had the key, its entry is due for a refresh, or `refresh` was called. */
export type Cause = "miss" | "due" | "forced";

/** A read of the tiers, or a load, that other calls for the key wait for instead of repeating it. */
export interface Flight extends Omit<Query, "version" | "passed"> {
  /** Its place among the flights of its slot. */
  number: number;
  /** Of the call that launched it. Another of its name may have other lower tiers. */
  stores: Store[];
  cause: Cause | undefined;
  /** Resolves when it has landed. It never rejects, so a rejection means that its request is dead. */
  done: Promise<unknown>;
  landed: boolean;
  /** Past this it is taken for dead. */
  deadline: number;
  /** The query that launched it, and takes its result. */
  owner: Query;
  /** Once its loader has been called: how its value is to be stored, if at all. */
  terms: EntrySettings | undefined;
  stamp: LogPosition | undefined;
  isSkipped: boolean;
}

/** Work for a set of flights. It fills them in, and keeps within `budget` milliseconds. */
export interface Plan {
  /** `undefined` for a read. */
  cause: Cause | undefined;
  budget: number;
  /** It gives a promise, or saves that and calls `land`, a tick later at the soonest. */
  run(flights: Flight[], now: number, land: () => void): Promise<unknown> | undefined;
}

/** Lets a flight that runs out of time tell its waiters so, before they take it for dead. */
const GRACE = 100;

/** The flight that a query might join. */
const flightFor = ({ slot, passed }: Query, plan: Plan) =>
  plan.cause ? (slot.load ?? (slot.landed === passed ? undefined : slot.landed)) : slot.read;

/** Whether the result of a flight may still be written to the tiers. */
export const isWanted = (flight: Flight) =>
  flight.cause ? flight.number > flight.slot.fence : flight.slot.read === flight;

/** Takes a flight out of its slot, unless another has taken its place. */
function retire(flight: Flight): void {
  const { slot } = flight;
  if (slot.read === flight) slot.read = undefined;
  if (slot.load === flight) slot.load = undefined;
}

function take(query: Query, flight: Flight): void {
  query.entry = flight.entry;
  query.previous = flight.previous;
  query.tier = flight.tier;
  query.err = flight.err;
}

/** Puts a flight for `owner` in its slot, in place of any that is under way. It must `arrive` by `end`. */
export function depart(
  scope: BoundNamespace,
  owner: Query,
  cause: Cause | undefined,
  end: number,
  done: Flight["done"],
) {
  const { slot, held, previous, tier } = owner;
  const flight: Flight = {
    slot,
    held: cause ? undefined : held,
    entry: undefined,
    previous,
    tier,
    err: undefined,
    number: ++slot.launched,
    stores: scope.stores,
    cause,
    done,
    landed: false,
    deadline: end + GRACE,
    owner,
    terms: undefined,
    stamp: undefined,
    isSkipped: false,
  };
  slot.holders++;
  if (cause) slot.load = flight;
  else slot.read = flight;
  pendingOf(scope).begin();
  return flight;
}

/** Ends a flight, and gives its result to the query that launched it. */
export function arrive(scope: BoundNamespace, flight: Flight): void {
  flight.landed = true;
  take(flight.owner, flight);
  if (flight.slot.load === flight) flight.slot.landed = flight;
  retire(flight);
  release(flight.slot);
  pendingOf(scope).end();
}

/** Starts flights that answer `queries`. */
export function launch(scope: BoundNamespace, queries: Query[], plan: Plan, now: number): Promise<void> {
  const end = now + plan.budget + (scope.fleet?.maxDelay ?? 0);
  let resolve: () => void;
  const done = new Promise<void>((given) => {
    resolve = given;
  });
  const flights = queries.map((owner) => depart(scope, owner, plan.cause, end, done));
  const land = () => {
    resolve();
    for (const flight of flights) arrive(scope, flight);
  };
  plan.run(flights, now, land)?.then(land, (thrown) => {
    // Only a stored value that throws when it is looked at comes here.
    for (const flight of flights) flight.err ??= toCacheError(thrown);
    land();
  });
  // Others may come to depend on it, so it has to outlive this request.
  keepAlive(scope, done);
  return done;
}

function canJoin(
  scope: BoundNamespace,
  { slot, deadline, cause, terms, stamp, stores }: Flight,
  plan: Plan,
  now: number,
) {
  if (now > deadline) return false;
  if (!cause)
    return (
      stores.length === scope.stores.length && stores.every(({ name }, at) => name === scope.stores[at]?.name)
    );
  // `refresh` wants what the origin says after the call, so not a loader that has been asked already.
  if (plan.cause === "forced") return cause === "forced" && !terms;
  return !(
    terms && rulesOut(invalidationLogOf(scope), slot.key, { value: undefined, tags: terms.tags, ...stamp })
  );
}

/** A batch may find an entry in a tier, and then wait long for its other keys. */
const wasDead = ({ entry, previous, tier }: Flight, time: number) =>
  entry && tier !== undefined && time >= (entry === previous ? entry.staleUntil : staleEndOf(entry));

/**
 * Answers queries from the flights of other calls.
 *
 * Such a flight may die with its request, or bring a value that was invalidated or dead before this
 * call began. Then the key goes round `again`, to a flight that is younger than the call.
 */
async function join(
  scope: BoundNamespace,
  joined: [Query, Flight][],
  plan: Plan,
  now: number,
  again?: boolean,
): Promise<void> {
  const deadline = joined.reduce((latest, [, flight]) => Math.max(latest, flight.deadline), 0);
  await withTimeout<unknown>(
    Promise.allSettled(joined.map(([, flight]) => flight.done)),
    deadline - Date.now(),
    () => {},
  );

  const found = joined.filter(([, flight]) => !again && flight.landed && (flight.entry ?? flight.previous));
  const claims = found.map(([{ slot }, { entry, previous }]) => ({
    key: slot.key,
    contents: contentsOf((entry ?? previous) as Entry<unknown>),
  }));
  const hasLanded = joined.map(([, flight]) => flight.landed);
  const verdicts = await invalidationLogOf(scope)?.check(claims);
  const retry: Query[] = [];
  let checked = 0;
  joined.forEach((pair, at) => {
    const [query, flight] = pair;
    const verdict = found[checked] === pair ? verdicts?.[checked++] : undefined;
    if (hasLanded[at] && verdict !== "invalid" && (again || !wasDead(flight, now))) {
      take(query, flight);
      query.tier &&= Math.min(query.tier, scope.stores.length - 1);
      if (verdict === "expired") query.entry &&= expired(query.entry);
      if (plan.cause) emit(scope, { type: "join", key: query.slot.key });
    } else {
      retire(flight);
      query.passed = query.slot.landed;
      query.previous = query.held = undefined;
      catchUp(scope, query, Date.now());
      if (!query.entry || plan.cause === "forced") retry.push(query);
    }
  });
  if (retry.length) await share(scope, retry, plan, Date.now(), true);
}

/** Answers `queries` from flights: it joins those under way, and launches one for the other keys. */
export function share(
  scope: BoundNamespace,
  queries: Query[],
  plan: Plan,
  now: number,
  again?: boolean,
): Promise<unknown> {
  const joined: [Query, Flight][] = [];
  const own = only(queries, (query) => {
    const flight = flightFor(query, plan);
    return !(flight && canJoin(scope, flight, plan, now) && joined.push([query, flight]));
  });
  if (!joined.length) return launch(scope, own, plan, now);
  return Promise.all([own.length && launch(scope, own, plan, now), join(scope, joined, plan, now, again)]);
}
