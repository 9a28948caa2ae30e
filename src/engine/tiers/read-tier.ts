import { CacheError } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import type { Entry, Store } from "../../contract/store.ts";
import { isUsable } from "../entries.ts";
import type { KeyState } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";
import { checkStoredEntry } from "../policies/schema.ts";
import { awaitStore, backlogFailure, maySend } from "./backlog.ts";
import { callStore, type StoreCall } from "./store-call.ts";
import { isTierBehind } from "./write-in-turn.ts";

/** What a tier has for a key: a live entry, nothing, or the reason why it could not tell. */
export type TierAnswer = Entry<unknown> | CacheError | undefined;

/** Asks one tier about some keys, in one call if the store can do that. It never rejects. */
export async function readTier(ns: BoundNamespace, tier: number, states: KeyState[]): Promise<TierAnswer[]> {
  const store = ns.stores[tier] as Store;
  // A tier that has not answered a write of the key may still give the value from before it.
  const inPlaceOfTier = states.map((state) =>
    isTierBehind(ns, state, tier) ? { val: state.latestEntry } : undefined,
  );
  const keys = states.filter((_, at) => !inPlaceOfTier[at]).map((state) => state.key);

  const startedAt = Date.now();
  const results = keys.length ? await askStore(ns, store, keys) : [];
  const now = Date.now();
  if (keys.length) ns.readTimes[tier] = Math.max(now - startedAt, 0);

  let next = 0;
  const answers = inPlaceOfTier.map((known) => answerOf(known ?? results[next++], now));
  return ns.settings.schema && !store.isLocal ? checkAgainstSchema(ns, store, states, answers) : answers;
}

async function askStore(ns: BoundNamespace, store: Store, keys: string[]): Promise<Result<unknown>[]> {
  const { storedAs, settings } = ns;
  const ask = <T>(asked: string[], call: StoreCall<T>) =>
    awaitStore(store, "read", asked, callStore(store, asked[0] ?? "", call), settings.storeTimeout);

  if (!maySend(store, "read", settings.storeTimeout)) {
    const err = backlogFailure(store, keys[0] ?? "");
    return keys.map(() => ({ err }));
  }
  if (store.getMany && keys.length > 1) {
    const { val, err } = await ask(keys, () => store.getMany?.(storedAs, keys));
    return keys.map((_, at) => (err ? { err } : { val: val?.[at] }));
  }
  // Each key has its own timeout, so that one which hangs does not cost the others their hits.
  return Promise.all(keys.map((key) => ask([key], () => store.get(storedAs, key))));
}

/** Whatever a store gave that is not a live entry or a failure is a miss. */
function answerOf(result: Result<unknown> | undefined, now: number): TierAnswer {
  const given = result?.err ?? result?.val;
  // A copy, because the entry may be passed on to other stores.
  if (isUsable(given, now))
    return { value: given.value, freshUntil: given.freshUntil, staleUntil: given.staleUntil };
  return given instanceof CacheError ? given : undefined;
}

function checkAgainstSchema(ns: BoundNamespace, store: Store, states: KeyState[], answers: TierAnswer[]) {
  const { schema, storeTimeout: timeout } = ns.settings;
  return Promise.all(
    states.map(async ({ key }, at) => {
      const answer = answers[at];
      if (!schema || !answer || answer instanceof CacheError) return answer;
      const { val, err } = await checkStoredEntry(schema, answer, { key, tier: store.name, timeout });
      return err ?? val;
    }),
  );
}
