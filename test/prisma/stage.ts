import { DefaultStatefulContext } from "cairn-cache";
import { withCache } from "cairn-cache/prisma";
import { onTestFinished, vi } from "vitest";
import { createDatabase } from "./database.ts";

/** A strategy under which nothing runs out during a test. */
export const cacheStrategy = { ttl: 3600 };

/**
 * A new database and a cached client of it, `prisma`. `direct` is a client without a cache, and `connect` gives more.
 * `errors` is what `onError` has heard.
 */
export async function stage(options = {}) {
  const database = await createDatabase();
  const ctx = new DefaultStatefulContext();
  const errors = [];
  onTestFinished(async () => {
    await ctx.drain();
    await database.remove();
  });
  const cache = (more = {}) => withCache({ ctx, onError: (err) => errors.push(err), ...options, ...more });
  const { adapter, client } = database.connect();
  return { ...database, ctx, errors, cache, adapter, base: client, prisma: client.$extends(cache()) };
}

export const statusOf = async (query) => (await query.withAccelerateInfo()).info.cacheStatus;

/** Stops `Date`, and gives a function that moves it on by so many seconds. */
export function stopClock() {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  return (seconds: number) => vi.setSystemTime(Date.now() + seconds * 1000);
}

/** Holds back the answer to the adapter's next query. `reached` resolves when the database has given it. */
export function holdNextAnswer(adapter) {
  const reached = Promise.withResolvers<void>();
  const released = Promise.withResolvers<void>();
  adapter.afterQuery = () => {
    adapter.afterQuery = undefined;
    reached.resolve();
    return released.promise;
  };
  return { reached: reached.promise, release: released.resolve };
}
