import { CacheError, failure } from "../contract/error.ts";

/** How many errors of a chain of `cause`s are looked at. Clients wrap an abort once or twice. */
const MAX_CAUSES = 5;

/** The `err` for what a loader threw. A refusal by `limitLoader` keeps its code. */
export function loadFailure(thrown: unknown, key: string): CacheError {
  const isRefusal =
    thrown instanceof CacheError && (thrown.code === "overloaded" || thrown.code === "circuit_open");
  const { message } = (thrown ?? {}) as Error;
  const text = typeof message === "string" ? message : "The loader failed; see cause";
  return failure(isRefusal ? thrown.code : "load_failed", text, key, "cache", thrown);
}

export const loadTimeoutFailure = (ms: number, key: string): CacheError =>
  failure("load_timeout", `The loader took over ${ms} ms, which is its loadTimeout`, key);

/** Whether a value is an error, also one from another realm, such as a test runner's. */
export const isError = (value: unknown): value is Error =>
  value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";

/**
 * Whether a load failed because someone cancelled it. The cache cannot see the signals that a loader uses, so it goes
 * by what `fetch`, Node, axios, Next.js and the servers that abort with a text of their own are known to throw. A
 * `TimeoutError` does not count: it says that the origin is slow, which holds for every caller.
 */
export function wasAborted(err: CacheError | undefined): boolean {
  let thrown: unknown = err?.code === "load_failed" ? err.cause : undefined;
  for (let depth = 0; thrown && depth < MAX_CAUSES; depth++) {
    const { name, code, message, cause } = thrown as { [member: string]: unknown };
    const words = [thrown, name, code, message].filter((word) => typeof word === "string").join(" ");
    if (/Abort|Cancel+ed|ABORT_ERR|ERR_CANCELED/.test(words) && name !== "TimeoutError") return true;
    if (/^aborted$|(request|client).{0,24}(abort|cancel|closed|disconnect|left|gone)/i.test(words))
      return true;
    thrown = cause;
  }
  return false;
}
