import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption } from "../contract/error.ts";

/** The options of `limitLoader`. It needs at least one of `concurrency`, `rate` and `breaker`. */
export interface LimitLoaderOptions {
  /** How many calls may run at once. Default: any number. */
  concurrency?: number | undefined;
  /** How many calls may begin in any stretch of `per`. A batch is one call. Default: any number. */
  rate?: number | undefined;
  /** The time that `rate` is for. Default: 1 s. */
  per?: Duration | undefined;
  /**
   * After `threshold` failures in a row (default: 5), calls are refused. Each `cooldown` (default: 5 s)
   * one is let through, and its success ends that. Default: no breaker.
   */
  breaker?: boolean | { threshold?: number | undefined; cooldown?: Duration | undefined } | undefined;
  /** Gives each key limits, a queue and a breaker of its own. Default: all keys share them. */
  perKey?: boolean | undefined;
  /** How many calls may wait for their turn; more are refused. Default: 1,000. */
  queue?: number | undefined;
  /** A call that runs longer is taken for dead: it loses its place, and counts as a failure. Default: 30 s. */
  timeout?: Duration | undefined;
  /**
   * Wrappers of one name count their calls together. Give one if the loader is a closure that is
   * made per request. Default: wrappers of the same function count together.
   */
  name?: string | undefined;
}

/** The options, checked, with defaults and in milliseconds. */
export type Limits = ReturnType<typeof limitsOf>;

function count(given: number, option: string, least = 1): number {
  assertOption(given >= least && given === Math.floor(given), option, `a whole number, ${least} or more`);
  return given;
}

function span(given: Duration, option: string): number {
  const ms = milliseconds(given, option);
  assertOption(ms > 0 && ms < Infinity, option, "finite and more than 0");
  return ms;
}

export function limitsOf(options: LimitLoaderOptions) {
  const hasLimit = options?.concurrency !== undefined || options?.rate !== undefined || options?.breaker;
  assertOption(hasLimit, "one of concurrency, rate and breaker", "set");
  const { concurrency = Infinity, rate = Infinity, per, breaker, perKey, queue = 1000, name } = options;
  assertOption(
    per === undefined || options.rate !== undefined,
    "per",
    "the time that rate is for; for limits by key, set perKey",
  );
  assertOption(!breaker || breaker === true || typeof breaker === "object", "breaker", "true or an object");
  assertOption(!perKey || perKey === true, "perKey", "true or false");
  assertOption(name === undefined || typeof name === "string", "name", "a text");
  const { threshold = 5, cooldown = 5000 } = Object(breaker);
  const timeout = span(options.timeout ?? 30_000, "timeout");
  return {
    concurrency: count(concurrency, "concurrency"),
    rate: count(rate, "rate"),
    per: span(per ?? 1000, "per"),
    queue: count(queue, "queue", 0),
    breaker: breaker && {
      threshold: count(threshold, "breaker.threshold"),
      cooldown: span(cooldown, "breaker.cooldown"),
      timeout,
    },
    timeout,
    perKey,
    name,
  };
}
