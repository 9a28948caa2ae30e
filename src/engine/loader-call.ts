import type { EntryOptions } from "../contract/api.ts";
import { contentsOf, type LogPosition } from "../contract/envelope.ts";
import { assertOption, type CacheError, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { type EntrySettings, entrySettingsOf } from "./arguments.ts";
import { report } from "./events.ts";
import { isOutdated, lastKnown } from "./invalidation/check.ts";
import { type Flight, isStillWanted } from "./key-state.ts";
import { isError, loadFailure } from "./load-failures.ts";
import { type BoundNamespace, invalidationLogOf } from "./namespace.ts";
import { privateCopy } from "./policies/clone.ts";

/** The loader that a call was given, and what the call says about using it. */
export interface GivenLoader {
  load: (keyOrKeys: never, load: never) => unknown;
  /** Whether it takes a list of keys. */
  isBatch: boolean;
  /** Whether it is to be called even when the cached value is fresh. */
  isForced: boolean;
  entrySettings: EntrySettings;
}

/** One key of a loader call. */
export interface KeyLoad {
  readonly flight: Flight;
  /** How its value is to be stored, if at all. The loader steers this through `load.set` and `load.skip`. */
  entrySettings: EntrySettings;
  isSkipped: boolean;
  /** In a batch, the key's value or failure, as soon as it has one. */
  outcome: Result<unknown> | undefined;
}

/** One call of a user's loader: what the loader is given, and what it has said so far. */
export class LoaderCall {
  readonly keys: KeyLoad[];
  /** Where the log of changes stood before the call, so that whatever is invalidated during it counts as later. */
  readonly position: LogPosition | undefined;
  /** Made when the loader first reads `load.signal`, because it costs more than all the rest of a miss. */
  controller: AbortController | undefined;
  #abortReason: CacheError | undefined;
  #keysByName: Map<string, KeyLoad> | undefined;
  readonly #ns: BoundNamespace;
  readonly #loader: GivenLoader;

  constructor(ns: BoundNamespace, flights: Flight[], loader: GivenLoader) {
    this.#ns = ns;
    this.#loader = loader;
    // @safeguard position-before-load
    const position = invalidationLogOf(ns)?.position();
    this.position = position;
    this.keys = flights.map((flight) => {
      const key: KeyLoad = {
        flight,
        entrySettings: loader.entrySettings,
        isSkipped: false,
        outcome: undefined,
      };
      flight.isInvalidated = () =>
        isOutdated(ns, flight.state.key, { value: undefined, tags: key.entrySettings.tags, ...position });
      return key;
    });
  }

  /** Calls the loader. Gives a single loader's own result; a batch's goes to `outcome` of each key. It may throw. */
  start(): unknown {
    const { load, isBatch } = this.#loader;
    const first = (this.keys[0] as KeyLoad).flight;
    const previous = isBatch ? this.#previousValues() : this.#previousValue(first);
    const control = new LoadControl(this, previous, first.purpose === "stale");
    return isBatch ? this.#runBatch(control) : load(first.state.key as never, control as never);
  }

  signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.#abortReason) this.controller.abort(this.#abortReason);
    return this.controller.signal;
  }

  abort(reason: CacheError): void {
    this.#abortReason = reason;
    this.controller?.abort(reason);
  }

  /** Does what `load.set(options, key)` or, without options, `load.skip(key)` asks for. */
  steer(name: string | undefined, options?: EntryOptions): void {
    for (const key of this.#keysNamed(name)) {
      try {
        if (options) key.entrySettings = entrySettingsOf(options, key.entrySettings);
        else key.isSkipped = true;
      } catch (thrown) {
        // The value is good, but it cannot be stored as the loader wants.
        key.isSkipped = true;
        report(this.#ns, toCacheError(thrown));
      }
    }
  }

  #keysNamed(name: string | undefined): KeyLoad[] {
    if (!this.#loader.isBatch || name === undefined) return this.keys;
    this.#keysByName ??= new Map(this.keys.map((key) => [key.flight.state.key, key]));
    const key = this.#keysByName.get(`${name}`);
    return key ? [key] : [];
  }

  /** The value that a load replaces. A loader may build on it, so it must not be one that was removed or invalidated. */
  #previousValue(flight: Flight): unknown {
    const { previous } = flight.before;
    if (!previous || !isStillWanted(flight)) return undefined;
    const contents = contentsOf(previous);
    // @safeguard previous-is-checked
    const isSafe = (lastKnown(this.#ns, flight.state.key, contents) ?? "invalid") !== "invalid";
    return isSafe ? privateCopy(this.#ns, contents.value) : undefined;
  }

  #previousValues(): Map<string, unknown> {
    const values = new Map<string, unknown>();
    for (const { flight } of this.keys) {
      const value = this.#previousValue(flight);
      if (value !== undefined) values.set(flight.state.key, value);
    }
    return values;
  }

  /** A member that is an error, or a promise that rejects, fails its own key and no other. */
  async #runBatch(control: LoadControl): Promise<void> {
    const names = this.keys.map(({ flight }) => flight.state.key);
    const given = [...names];
    const members = membersInOrder(await this.#loader.load(given as never, control as never), names, given);
    const settle = async (key: KeyLoad, member: unknown) => {
      try {
        const value = await member;
        if (isError(value)) throw value;
        key.outcome = { val: value };
      } catch (thrown) {
        key.outcome = { err: loadFailure(thrown, key.flight.state.key) };
      }
    };
    await Promise.all(this.keys.map((key, at) => settle(key, members[at])));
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
