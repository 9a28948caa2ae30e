import type { EntryOptions } from "../contract/api.ts";
import { contentsOf } from "../contract/envelope.ts";
import { assertOption, CacheError, failure, toCacheError } from "../contract/error.ts";
import { type EntrySettings, entrySettingsOf } from "./arguments.ts";
import { type Flight, isWanted } from "./flights.ts";
import { type BoundNamespace, invalidationLogOf, report } from "./scope.ts";

// The two sides of a call to a user's loader: what it is given, and what is made of its outcome.

/** The loader of a call. */
export interface Origin {
  loader: (keys: never, load: never) => unknown;
  /** Whether it takes a list of keys. */
  isBatch: boolean;
  terms: EntrySettings;
}

export const keyOfFlight = ({ slot }: Flight) => slot.key;

/** The value that a load replaces, unless a change has named it: a loader may build on it. */
function previousValue(scope: BoundNamespace, flight: Flight): unknown {
  if (!flight.previous || !isWanted(flight)) return;
  const contents = contentsOf(flight.previous);
  const ledger = invalidationLogOf(scope);
  return !ledger || ledger.lastKnown(flight.slot.key, contents)?.match(/^(valid|expired)/)
    ? contents.value
    : undefined;
}

const previousValues = (scope: BoundNamespace, flights: Flight[]) =>
  new Map(
    flights
      .map((flight) => [flight.slot.key, previousValue(scope, flight)] as const)
      .filter(([, value]) => value !== undefined),
  );

/** The `load` that a loader gets. It steers the flights that it was called for. */
export class Load {
  readonly #scope: BoundNamespace;
  readonly #flights: Flight[];
  readonly #isBatch: boolean;
  #byKey: Map<string, Flight[]> | undefined;
  #controller: AbortController | undefined;
  declare readonly previous: unknown;
  declare readonly background: boolean;
  declare readonly set: (options: EntryOptions, key?: string) => void;
  declare readonly skip: (key?: string) => void;

  constructor(scope: BoundNamespace, flights: Flight[], isBatch: boolean) {
    const first = flights[0] as Flight;
    this.#scope = scope;
    this.#flights = flights;
    this.#isBatch = isBatch;
    this.previous = isBatch ? previousValues(scope, flights) : previousValue(scope, first);
    this.background = first.cause === "due";
    this.set = (options, key) => this.#steer(key, options ?? {});
    this.skip = (key) => this.#steer(key);
  }

  #flightsFor(key: string | undefined): Flight[] {
    if (!this.#isBatch || key === undefined) return this.#flights;
    this.#byKey ??= new Map(this.#flights.map((flight) => [flight.slot.key, [flight]]));
    return this.#byKey.get(`${key}`) ?? [];
  }

  #steer(key: string | undefined, options?: EntryOptions): void {
    for (const flight of this.#flightsFor(key)) {
      try {
        if (options) flight.terms = entrySettingsOf(options, flight.terms);
        else flight.isSkipped = true;
      } catch (thrown) {
        // The value is good, but cannot be stored as the loader wants.
        flight.isSkipped = true;
        report(this.#scope, toCacheError(thrown));
      }
    }
  }

  /** Made on demand: an `AbortController` costs more than the rest of a miss. */
  static controllerOf(load: Load): AbortController {
    load.#controller ??= new AbortController();
    return load.#controller;
  }

  get signal(): AbortSignal {
    return Load.controllerOf(this).signal;
  }
}

/** A batch loader's values, in the order of `flights`. Promises among them are awaited, never cached. */
export async function callForBatch(
  loader: Origin["loader"],
  flights: Flight[],
  load: Load,
): Promise<unknown[]> {
  const given = flights.map(keyOfFlight);
  const batch = await loader(given as never, load as never);
  if (Array.isArray(batch)) {
    const values = await Promise.all(batch);
    // A loader that sorted its keys may mean either order, and a guess could give one user another's value.
    const fits = batch.length === flights.length && given.every((key, at) => key === flights[at]?.slot.key);
    assertOption(
      fits,
      "the loader's array",
      `${flights.length} long, in the order in which the keys were given`,
    );
    return values;
  }
  assertOption((batch as Map<unknown, unknown>)?.get, "the loader's result", "a Map or an array");
  const pairs = await Promise.all(
    [...(batch as Map<unknown, unknown>)].map(async ([key, value]) => [`${key}`, await value] as const),
  );
  const values = new Map(pairs);
  return flights.map(({ slot }) => values.get(slot.key));
}

/** The `err` for what a loader threw. A refusal by `limitLoader` keeps its code. */
export function loadFailure(thrown: unknown, key: string): CacheError {
  const isRefusal = thrown instanceof CacheError && /^(overloaded|circuit_open)$/.test(thrown.code);
  const { message } = (thrown ?? {}) as Error;
  const text = typeof message === "string" ? message : "The loader failed; see cause";
  return failure(isRefusal ? thrown.code : "load_failed", text, key, "cache", thrown);
}
