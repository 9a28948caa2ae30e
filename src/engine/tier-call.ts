import { type CacheError, failure, storeFailure } from "../contract/error.ts";
import { attempt, type Result, resultValue } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";
import { FULFILLED, LATE, outcomeOf, watch } from "../contract/timeouts.ts";
import { type BoundNamespace, report } from "./scope.ts";

/** A store's result, also if it throws or gives nothing. */
export const ask = <T>(store: Store, key: string, call: () => Promise<Result<T> | undefined> | undefined) =>
  attempt(store.name, key, async () => resultValue(await call()));

/** As `ask`, or an `err` once `ms` have passed. The store's work may still go on. */
export const withStoreTimeout = <T>(
  { settings }: BoundNamespace,
  { name }: Store,
  key: string,
  call: () => Promise<Result<T> | undefined> | undefined,
  ms = settings.storeTimeout,
) =>
  // Not `within` around `ask`: every read of a shared tier would pay for their promises.
  new Promise<Result<T>>((resolve) =>
    watch(outcomeOf(call), ms, (how, outcome) => {
      const { val, err } = (outcome ?? {}) as Result<T>;
      resolve(
        how === LATE
          ? { err: failure("store_timeout", `The ${name} store took over ${ms} ms`, key, name) }
          : how !== FULFILLED || err
            ? { err: storeFailure(how === FULFILLED ? err : outcome, name, key) }
            : { val: val as T },
      );
    }),
  );

/** The first of several failures is the caller's. The others are reported. */
export function firstOf(scope: BoundNamespace, errs: (CacheError | undefined)[]): CacheError | undefined {
  const [first, ...others] = new Set(errs.filter(Boolean));
  for (const err of others) report(scope, err);
  return first;
}
