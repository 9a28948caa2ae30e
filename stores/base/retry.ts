/** When a failed call is made again. */
export interface RetryPolicy {
  /** Matches the text of the errors that are worth another try. */
  errors: RegExp;
  /** The milliseconds to wait before each further try. */
  pauses: number[];
}

/** No pause ends later than this after the first try began, which leaves room in the default `storeTimeout`. */
const LAST_TRY_MS = 1550;

/** Makes a call, and repeats it as the policy says for as long as it is wanted. It throws the last error. */
export async function retrying<T>(
  { errors, pauses }: RetryPolicy,
  call: () => Promise<T>,
  isWanted = () => true,
): Promise<T> {
  const deadline = Date.now() + LAST_TRY_MS;
  for (let failures = 0; ; failures++) {
    try {
      return await call();
    } catch (thrown) {
      const pause = pauses[failures];
      if (pause === undefined || Date.now() + pause > deadline || !errors.test(`${thrown}`)) throw thrown;
      await new Promise((resolve) => setTimeout(resolve, pause));
      if (!isWanted()) throw thrown;
    }
  }
}
