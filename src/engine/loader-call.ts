import type { EntryOptions } from "../contract/api.ts";
import { contentsOf } from "../contract/envelope.ts";
import { assertOption, type CacheError, toCacheError } from "../contract/error.ts";
import { entrySettingsOf, type GivenLoader } from "./arguments.ts";
import { report } from "./events.ts";
import { lastKnown } from "./invalidation/check.ts";
import { type Flight, type LoadingFlight, mayStore } from "./key-state.ts";
import { isError, loadFailure } from "./load-failures.ts";
import { type BoundNamespace, invalidationLogOf } from "./namespace.ts";
import { privateCopy } from "./policies/clone.ts";

/** One call of a user's loader: what the loader is given, and what it says through that. */
export class LoaderCall {
  readonly flights: LoadingFlight[];
  /** Made when the loader first reads `load.signal`, because it costs more than all the rest of a miss. */
  #controller: AbortController | undefined;
  #abortReason: CacheError | undefined;
  #flightsByKey: Map<string, LoadingFlight[]> | undefined;
  readonly #ns: BoundNamespace;
  readonly #loader: GivenLoader;

  constructor(ns: BoundNamespace, flights: Flight[], loader: GivenLoader) {
    // @safeguard position-before-load
    const position = invalidationLogOf(ns)?.position();
    const { entrySettings } = loader;
    for (const flight of flights)
      flight.load = { position, entrySettings, isSkipped: false, outcome: undefined };
    this.flights = flights as LoadingFlight[];
    this.#ns = ns;
    this.#loader = loader;
  }

  /** Calls the loader. Gives a single loader's own result; a batch's goes to `outcome` of each key. It may throw. */
  start(): unknown {
    const { load, isBatch } = this.#loader;
    const first = this.flights[0] as Flight;
    const previous = isBatch ? this.#previousValues() : this.#previousValue(first);
    const control = new LoadControl(this, previous, first.purpose === "stale");
    return isBatch ? this.#runBatch(control) : load(first.state.key as never, control as never);
  }

  get hasReadSignal(): boolean {
    return !!this.#controller;
  }

  signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  abort(reason: CacheError): void {
    this.#abortReason = reason;
    this.#controller?.abort(reason);
  }

  /** Does what `load.set(options, key)` or, without options, `load.skip(key)` asks for. */
  steer(key: string | undefined, options?: EntryOptions): void {
    for (const { load } of this.#flightsOf(key)) {
      try {
        if (options) load.entrySettings = entrySettingsOf(options, load.entrySettings);
        else load.isSkipped = true;
      } catch (thrown) {
        // The value is good, but it cannot be stored as the loader wants.
        load.isSkipped = true;
        report(this.#ns, toCacheError(thrown));
      }
    }
  }

  #flightsOf(key: string | undefined): LoadingFlight[] {
    if (!this.#loader.isBatch || key === undefined) return this.flights;
    this.#flightsByKey ??= new Map(this.flights.map((flight) => [flight.state.key, [flight]]));
    return this.#flightsByKey.get(`${key}`) ?? [];
  }

  /** The value that a load replaces. A loader may build on it, so it must not be one that was removed or invalidated. */
  #previousValue(flight: Flight): unknown {
    const { previous } = flight.before;
    if (!previous || !mayStore(flight)) return undefined;
    const contents = contentsOf(previous);
    // @safeguard previous-is-checked
    const isSafe = (lastKnown(this.#ns, flight.state.key, contents) ?? "invalid") !== "invalid";
    return isSafe ? privateCopy(this.#ns, contents.value) : undefined;
  }

  #previousValues(): Map<string, unknown> {
    const values = new Map<string, unknown>();
    for (const flight of this.flights) {
      const value = this.#previousValue(flight);
      if (value !== undefined) values.set(flight.state.key, value);
    }
    return values;
  }

  /** A member that is an error, or a promise that rejects, fails its own key and no other. */
  async #runBatch(control: LoadControl): Promise<void> {
    const keys = this.flights.map(({ state }) => state.key);
    const given = [...keys];
    const members = membersInOrder(await this.#loader.load(given as never, control as never), keys, given);
    await Promise.all(
      this.flights.map(async ({ state, load }, at) => {
        try {
          const value = await members[at];
          if (isError(value)) throw value;
          load.outcome = { val: value };
        } catch (thrown) {
          load.outcome = { err: loadFailure(thrown, state.key) };
        }
      }),
    );
  }
}

/** What a batch loader gave for each of `keys`. `given` is the list that it was handed, which it may have changed. */
function membersInOrder(batch: unknown, keys: string[], given: string[]): unknown[] {
  const map = batch as Map<unknown, unknown> | undefined;
  assertOption(Array.isArray(batch) || map?.get, "the loader's result", "a Map or an array");
  // A promise that nobody asked for must not become an unhandled rejection.
  for (const member of (batch as unknown[]).values())
    (member as Promise<unknown> | undefined)?.catch?.(() => {});

  if (!Array.isArray(batch)) {
    const byText = new Map([...(map ?? [])].map(([key, member]) => [`${key}`, member]));
    return keys.map((key) => byText.get(key));
  }
  // A loader that sorted its keys may mean either order, and a guess could give one user another's value.
  const fits = batch.length === keys.length && keys.every((key, at) => key === given[at]);
  assertOption(fits, "the loader's array", `${keys.length} long, in the order in which the keys were given`);
  return batch;
}

/** The `load` argument of a loader. Its functions also work when they are taken out of it. */
class LoadControl {
  readonly #call: LoaderCall;
  readonly previous: unknown;
  readonly background: boolean;
  readonly set = (options: EntryOptions, key?: string): void => this.#call.steer(key, options ?? {});
  readonly skip = (key?: string): void => this.#call.steer(key);

  constructor(call: LoaderCall, previous: unknown, background: boolean) {
    this.#call = call;
    this.previous = previous;
    this.background = background;
  }

  get signal(): AbortSignal {
    return this.#call.signal();
  }
}
