import { failure, storeFailure } from "../../contract/error.ts";
import { type Result, resultValue } from "../../contract/result.ts";
import type { Store } from "../../contract/store.ts";
import { withTimeout } from "../../contract/timeouts.ts";

/** A call of one of a store's methods. A user's store may throw, or resolve to nothing. */
export type StoreCall<T> = () => Promise<Result<T> | undefined> | undefined;

/** Calls a store. Whatever goes wrong comes back as an `err` that names the store and `key`. */
export async function callStore<T>(store: Store, key: string, call: StoreCall<T>): Promise<Result<T>> {
  try {
    return { val: resultValue(await call()) };
  } catch (thrown) {
    return { err: storeFailure(thrown, store.name, key) };
  }
}

/** A store's answer, or an `err` once `ms` have passed. The store's work may still go on. */
export function withStoreTimeout<T>(
  store: Store,
  key: string,
  answer: Promise<Result<T>>,
  ms: number,
  onTimeout?: () => void,
): Promise<Result<T>> {
  return withTimeout(answer, ms, () => {
    onTimeout?.();
    return {
      err: failure(
        "store_timeout",
        `The ${store.name} store took over ${ms} ms. Check its connection, and the namespace's timeouts`,
        key,
        store.name,
      ),
    };
  });
}
