import { type Call, watchTime } from "../../middleware/circuit-breaker/circuit.ts";
import { BoundedMap } from "../contract/bounded-map.ts";
import { sharedByCopies } from "../contract/copies.ts";
import { assertOption, CacheError, failure } from "../contract/error.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { Gate, type Place, type Waiter } from "./gate.ts";
import { type LimitLoaderOptions, type Limits, limitsOf } from "./limits.ts";

/** An origin's gates: one for each key, and one under `ALL_KEYS`. */
type Gates = BoundedMap<unknown, Gate>;

/** What a running call holds at each of its gates. */
type Turn = { gates: Gate[]; place: Place; calls: (Call | undefined)[] };

/** The same in every copy of the package, as they share the gates. */
const ALL_KEYS = Symbol.for("cairn-cache.all-keys");
/** The most names, and the most keys of each. The one used longest ago is forgotten. */
const MAX_REMEMBERED = 10_000;
/** How often a waiter looks for itself. Its timer also keeps Workers from ending its request as hung. */
const HEARTBEAT = 250;
/** A waiter that has not looked for this long has died with its request. */
const SILENCE = 1000;

/** Wrappers are rebuilt per request, by any copy of the package, so what they count is kept for the process. */
function gatesOf(loader: object, name: string | undefined): Gates {
  const { byName, byLoader } = sharedByCopies("loader-gates.1", () => ({
    byName: new BoundedMap<string, Gates>(MAX_REMEMBERED),
    byLoader: new WeakMap<object, Gates>(),
  }));
  if (name !== undefined) return byName.getOrCreate(name, () => new BoundedMap(MAX_REMEMBERED));
  if (!byLoader.has(loader)) byLoader.set(loader, new BoundedMap(MAX_REMEMBERED));
  return byLoader.get(loader) as Gates;
}

/** Waits until every gate of a call has room, and takes a place at all of them at once. */
async function takeTurn(
  limits: Limits,
  findGates: () => Gate[],
  key: string,
  load: { signal?: AbortSignal } | undefined,
): Promise<Turn> {
  const { breaker } = limits;
  const waiter: Waiter = { until: 0 };
  const wake = () => waiter.wake?.();
  let queuedAt: Gate[] = [];
  let signal: AbortSignal | undefined;
  const leaveQueues = () => queuedAt.filter((gate) => gate.queue.delete(waiter));

  try {
    for (;;) {
      if (signal?.aborted) throw signal.reason;
      const now = Date.now();
      const gates = findGates();
      waiter.until = now + SILENCE;
      const turnAt = gates.reduce((latest, gate) => Math.max(latest, gate.turnAt(limits, waiter, now)), now);

      const calls = breaker ? gates.map(({ circuit }) => circuit.admit(breaker, now)) : [];
      const isOpen = calls.includes(undefined);
      if (!isOpen && turnAt === now) {
        const place = { until: now + limits.timeout };
        for (const { running, recent } of gates) {
          running.add(place);
          if (limits.rate < Infinity) recent.add({ until: now + limits.per });
        }
        return { gates, place, calls };
      }
      for (const [at, gate] of gates.entries()) gate.judge(limits, calls[at], undefined, now);
      if (isOpen) throw failure("circuit_open", "The loader is not called, as it keeps failing", key);

      if (!queuedAt.length) {
        if (gates.some(({ queue }) => queue.size >= limits.queue))
          throw failure(
            "overloaded",
            `The loader is at its limit, and ${limits.queue} calls are waiting`,
            key,
          );
        // Read only now, because a load makes its signal on demand.
        const given = load?.signal;
        if (given instanceof AbortSignal) signal = given;
        signal?.throwIfAborted();
        signal?.addEventListener("abort", wake);
      }
      if (gates.some(({ queue }) => !queue.has(waiter))) {
        // To the end of all its queues, also after it was taken for dead in one. Batches that stood
        // in a different order at two gates would wait for each other.
        leaveQueues();
        queuedAt = gates;
        for (const { queue } of gates) queue.add(waiter);
      }
      const woken = new Promise<void>((resolve) => (waiter.wake = resolve));
      await withTimeout(woken, Math.min(turnAt - now, HEARTBEAT), () => {});
    }
  } finally {
    signal?.removeEventListener("abort", wake);
    for (const gate of leaveQueues()) gate.wakeNext(Date.now());
  }
}

/**
 * Protects an origin from a loader, single or batch: so many calls at once, so many in a time, and
 * none while it keeps failing. Calls over a limit wait their turn until `load.signal` aborts. A full
 * queue gives a `CacheError` with the code `"overloaded"`, and an open breaker one with `"circuit_open"`.
 *
 * The counts are those of this isolate. They belong to `name`, or without one to the `loader`
 * function, so the wrapper may be rebuilt per request.
 *
 * @example
 * await cache.user.swr(id, limitLoader((id) => findUser(env.DB, id), { name: "users", concurrency: 4 }));
 */
export function limitLoader<TArgs extends unknown[], TResult>(
  loader: (...args: TArgs) => TResult | PromiseLike<TResult>,
  options: LimitLoaderOptions,
): (...args: TArgs) => Promise<TResult> {
  assertOption(typeof loader === "function", "the loader", "a function");
  const limits = limitsOf(options);

  return async (...args) => {
    const keys = [args[0]].flat();
    const ids = limits.perKey ? [...new Set(keys)] : [ALL_KEYS];
    const all = gatesOf(loader, limits.name);
    const { gates, place, calls } = await takeTurn(
      limits,
      () => ids.map((id) => all.getOrCreate(id, () => new Gate())),
      typeof keys[0] === "string" ? keys[0] : "",
      args[1] as object | undefined,
    );

    let succeeded: boolean | undefined;
    try {
      const work = Promise.resolve(loader(...args));
      const isOverdue = limits.breaker ? watchTime(work, limits.timeout) : () => false;
      const result = await work;
      succeeded = !isOverdue();
      return result;
    } catch (thrown) {
      // The refusal of a wrapper further in never reached the origin.
      const wasRefused = thrown instanceof CacheError && /^(overloaded|circuit_open)$/.test(thrown.code);
      succeeded = wasRefused ? undefined : false;
      throw thrown;
    } finally {
      const now = Date.now();
      for (const [at, gate] of gates.entries()) {
        gate.running.delete(place);
        gate.judge(limits, calls[at], succeeded, now);
        gate.wakeNext(now);
        if (limits.perKey && gate.isIdle(now) && all.get(ids[at]) === gate) all.delete(ids[at]);
      }
    }
  };
}
