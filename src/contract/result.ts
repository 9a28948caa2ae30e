import { type CacheError, storeFailure } from "./error.ts";

/** The outcome of a call: `{ val }` or `{ err }`. */
export type Result<TValue, TError = CacheError> = { val: TValue; err?: never } | { val?: never; err: TError };

/** A successful result. */
export function Ok(): { val: never; err?: never };
export function Ok<TValue>(val: TValue): { val: TValue; err?: never };
export function Ok(val?: unknown) {
  return { val };
}

/** A failed result. */
export const Err = <TError>(err: TError): { val?: never; err: TError } => ({ err });

/** The value of a result, for code that prefers exceptions: throws its `err`. */
export function unwrap<TValue>(result: Result<TValue, unknown>): TValue {
  if (result.err) throw result.err;
  return result.val as TValue;
}

/** As `unwrap`, for what a store gave. One that resolves to nothing has succeeded. */
export const resultValue = <TValue>(result: Result<TValue> | undefined) =>
  (result ? unwrap(result) : undefined) as TValue;

/** Runs one operation of a store, and gives whatever it throws as that store's `err`. */
export async function attempt<TValue>(
  tier: string,
  key: string | undefined,
  operation: () => TValue | PromiseLike<TValue>,
): Promise<Result<TValue>> {
  try {
    return { val: await operation() };
  } catch (thrown) {
    return { err: storeFailure(thrown, tier, key) };
  }
}
