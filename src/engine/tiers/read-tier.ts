import { CacheError } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import type { Store } from "../../contract/store.ts";
import { isUsable } from "../entries.ts";
import { type Finding, NOTHING_FOUND } from "../finding.ts";
import type { Flight } from "../key-state.ts";
import { filter } from "../lists.ts";
import type { BoundNamespace } from "../namespace.ts";
import { checkStoredEntry, type Schema } from "../policies/schema.ts";
import { awaitStore, backlogFailure, maySend } from "./backlog.ts";
import { callStore, type StoreCall } from "./store-call.ts";
import { isTierBehind } from "./write-in-turn.ts";

/** What a tier has for a key: a live entry, nothing, or the reason why it could not tell. */
export type TierAnswer = Pick<Finding, "entry" | "err">;

/** Asks one tier about the keys of some flights, in one call if the store can do that. */
export async function readTier(ns: BoundNamespace, tier: number, flights: Flight[]): Promise<TierAnswer[]> {
  const startedAt = Date.now();
  const asking = askStore(ns, tier, flights);
  const results = asking.length === 1 ? [await asking[0]] : await Promise.all(asking);
  const now = Date.now();
  ns.readTimes[tier] = Math.max(now - startedAt, 0);

  const answers = results.map((result) => answerOf(ns, result?.err ?? result?.val, now));
  const { schema } = ns.settings;
  return schema && !ns.stores[tier]?.isLocal
    ? checkAgainstSchema(ns, schema, tier, flights, answers)
    : answers;
}

/** The store's result for each key. */
function askStore(
  ns: BoundNamespace,
  tier: number,
  flights: Flight[],
): (Result<unknown> | Promise<Result<unknown>>)[] {
  const store = ns.stores[tier] as Store;
  const { storedAs, settings } = ns;
  const toAsk = filter(flights, ({ state }) => !isTierBehind(ns, state, tier));
  const keys = toAsk.map(({ state }) => state.key);
  const [firstKey = ""] = keys;
  const refusal =
    keys.length && !maySend(store, "read", settings.storeTimeout) && backlogFailure(store, firstKey);

  const ask = <T>(key: string, keyCount: number, call: StoreCall<T>) =>
    awaitStore(store, "read", key, keyCount, callStore(store, key, call), settings.storeTimeout);
  const isBulk = !refusal && store.getMany && keys.length > 1;
  const bulk = isBulk && ask(firstKey, keys.length, () => store.getMany?.(storedAs, keys));

  let next = 0;
  return flights.map((flight) => {
    const { key, latestEntry } = flight.state;
    // A tier that has not answered a write of the key may still give the value from before it.
    if (flight !== toAsk[next]) return { val: latestEntry };
    const at = next++;
    if (refusal) return { err: refusal };
    if (bulk) return bulk.then(({ val, err }) => (err ? { err } : { val: val?.[at] }));
    // Each key has its own timeout, so that one which hangs does not cost the others their hits.
    return ask(key, 1, () => store.get(storedAs, key));
  });
}

/** Whatever a store gave that is not a live entry or a failure is a miss. */
function answerOf(ns: BoundNamespace, given: unknown, now: number): TierAnswer {
  if (!isUsable(given, now, ns.allowsDependentEntries))
    return given instanceof CacheError ? { err: given } : NOTHING_FOUND;
  // A copy, because the entry may be passed on to other stores.
  return { entry: { value: given.value, freshUntil: given.freshUntil, staleUntil: given.staleUntil } };
}

function checkAgainstSchema(
  ns: BoundNamespace,
  schema: Schema<unknown>,
  tier: number,
  flights: Flight[],
  answers: TierAnswer[],
) {
  const where = { tier: (ns.stores[tier] as Store).name, timeout: ns.settings.storeTimeout };
  return Promise.all(
    answers.map(async (answer, at): Promise<TierAnswer> => {
      if (!answer.entry) return answer;
      const { key } = (flights[at] as Flight).state;
      const { val: entry, err } = await checkStoredEntry(schema, answer.entry, { ...where, key });
      return { entry, err };
    }),
  );
}
