import { BoundedMap } from "../../src/contract/bounded-map.ts";
import { sharedByCopies } from "../../src/contract/copies.ts";
import { isDeadEntry } from "../../src/contract/dead-entry.ts";
import { type Duration, milliseconds } from "../../src/contract/duration.ts";
import { assertOption, type CacheError, failure } from "../../src/contract/error.ts";
import { attempt } from "../../src/contract/result.ts";
import type { Store } from "../../src/contract/store.ts";
import { isOutage } from "../outage.ts";
import { type Inner, type Layer, readFrom, removeFrom, type Wrapper, wrapper, writeTo } from "../wrap.ts";
import { Circuit, type Settings, watchTime } from "./circuit.ts";

/** The options of `withCircuitBreaker`. */
export interface CircuitBreakerOptions {
  /** How many failures in a row open the circuit. Default: 5. */
  threshold?: number | undefined;
  /** How long an open circuit waits before it lets one call probe the store. Default: 5 s. */
  cooldown?: Duration | undefined;
  /** A call without an answer after this long is a failure. Match it to `storeTimeout`. Default: 2 s. */
  timeout?: Duration | undefined;
}

/** The most keyspaces on one identity. The one that was used longest ago makes room, and starts closed again. */
const MAX_KEYSPACES = 1000;

/** A store can fail in one direction only: a full Redis refuses every write and still answers reads. */
type Circuits = { reads: Circuit; writes: Circuit };

function circuitsOf(store: Inner): Circuits {
  const byIdentity = sharedByCopies("circuits.1", () => new WeakMap<object, BoundedMap<string, Circuits>>());
  const identity = store.identity ?? store;
  const byKeyspace = byIdentity.get(identity) ?? new BoundedMap<string, Circuits>(MAX_KEYSPACES);
  byIdentity.set(identity, byKeyspace);
  return byKeyspace.getOrCreate(`${store.depth ?? 0}:${store.keyspace ?? ""}`, () => ({
    reads: new Circuit(),
    writes: new Circuit(),
  }));
}

/** The failure of a read in which every key failed. One answer shows that the store is up. */
function commonFailure(outcome: unknown): CacheError | undefined {
  if (!Array.isArray(outcome) || !outcome.every((found) => found instanceof Error)) return undefined;
  return (outcome as CacheError[]).find(isOutage) ?? (outcome[0] as CacheError);
}

function protect(store: Inner, settings: Settings): Layer {
  const refusal = () => failure("circuit_open", `The ${store.name} store is skipped, as it keeps failing`);

  const guard = async <T>(direction: keyof Circuits, operation: () => Promise<T>): Promise<T> => {
    const circuit = circuitsOf(store)[direction];
    const call = circuit.admit(settings, Date.now());
    if (!call) throw refusal();
    const answer = attempt(store.name, "", operation);
    const isOverdue = watchTime(answer, settings.timeout);
    const { val, err } = await answer;
    const fault = err ?? commonFailure(val);
    const now = Date.now();
    // A late answer changes nothing: the call counts as hung, and says little about the store as it is now.
    if (!fault) {
      if (!isOverdue()) circuit.close();
    } else if (now < call.deadline) {
      if (isOutage(fault)) circuit.fail(settings, call, now);
      else circuit.dismiss(call, now);
    }
    if (err) throw err;
    return val;
  };

  // These may rightly take long, so they are refused while reads are, but are never counted.
  const unlessOpen = () => {
    if (circuitsOf(store).reads.isOpen(settings, Date.now())) throw refusal();
    return store as Required<Store>;
  };

  return {
    depth: (store.depth ?? 0) + 1,
    read: (namespace, keys) => guard("reads", () => readFrom(store, namespace, keys)),
    write(namespace, pairs) {
      const write = () => writeTo(store, namespace, pairs);
      // Dead entries stand for removals.
      return pairs.every(([, entry]) => isDeadEntry(entry)) ? write() : guard("writes", write);
    },
    // A removal may be a revocation, so it is always tried, as is `clear`. Its outcome says nothing
    // about the other calls: a purge quota can run out alone, and a full store still deletes.
    remove: (namespace, keys) => removeFrom(store, namespace, keys),
    prune: () => unlessOpen().prune(),
    async *list(only) {
      yield* unlessOpen().list(only);
    },
  };
}

/**
 * Stops asking a store that keeps failing or hanging, and probes it now and then until it answers.
 * Meanwhile reads and writes give an `err` with the code `"circuit_open"` at once, and the cache goes on
 * to the next tier. Reads and writes are judged apart, and removals are always tried.
 * The circuit outlives a store that is rebuilt per request.
 *
 * @example
 * const stores = [memory, withCircuitBreaker().wrap(new RedisStore({ redis }))];
 */
export function withCircuitBreaker(options: CircuitBreakerOptions = {}): Wrapper {
  const { threshold = 5, cooldown = 5000, timeout = 2000 } = options;
  assertOption(Number.isInteger(threshold) && threshold >= 1, "threshold", "a whole number, 1 or more");
  const settings = {
    threshold,
    cooldown: milliseconds(cooldown, "cooldown"),
    timeout: milliseconds(timeout, "timeout"),
  };
  assertOption(settings.timeout > 0 && settings.timeout < Infinity, "timeout", "finite and more than 0");
  return wrapper((store) => protect(store, settings));
}
