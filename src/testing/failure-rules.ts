import { CacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";
import { expectTrue } from "./expectations.ts";
import type { StoreConformanceOptions } from "./options.ts";
import { spoilers } from "./samples.ts";
import { live, type Rule } from "./trial.ts";

const SECRET = "s3cret-value";

/** What a read came to, whether it failed as a whole or for its one key. */
async function firstOf(read: Promise<Result<unknown[]>>): Promise<Result<unknown, unknown>> {
  const { val, err } = await read;
  return err || val[0] instanceof Error ? { err: err ?? val?.[0] } : { val: val[0] };
}

/** The keys of a listing, or what it threw. */
async function listedKeys(listing: ReturnType<Required<Store>["list"]>): Promise<Result<string[], unknown>> {
  try {
    const keys = [];
    for await (const { key } of listing) keys.push(key);
    return { val: keys };
  } catch (err) {
    return { err };
  }
}

const isTampered = (err: unknown) => err instanceof CacheError && err.code === "tampered";

export const damageRule = (damage: Required<StoreConformanceOptions>["damage"]): Rule => ({
  name: "treats a damaged payload as a miss, and overwrites it",
  async prove(trial) {
    const { namespace } = trial;
    const store: Store = trial.store;
    for (const [at, [how, spoil]] of Object.entries(spoilers()).entries()) {
      const key = `damaged-${at}`;
      await trial.set(key, live({ id: 1234567890, role: "reader" }));
      await trial.settle();
      await damage(namespace, key, spoil);
      const listing = store.list && (await listedKeys(store.list(namespace)));
      const reads = {
        list: listing && { ...listing, val: listing.val?.find((listed) => listed === key) },
        getMany: store.getMany && (await firstOf(store.getMany(namespace, [key]))),
        get: await store.get(namespace, key),
      };
      for (const [method, read] of Object.entries(reads)) {
        expectTrue(
          read?.err ? isTampered(read.err) : read?.val === undefined,
          `${method} of a payload that was ${how} must give a miss, or an err of code "tampered"`,
        );
      }
      await trial.roundTrip([[key, live("mended")]]);
    }
  },
});

export const outageRule = (broken: Required<StoreConformanceOptions>["broken"]): Rule => ({
  name: "reports a failing backend as an err that holds no value",
  async prove({ namespace }) {
    const store = await broken();
    const entry = live(SECRET);
    // A store that writes in the background reports the failure there.
    const written = async (write: Promise<Result<void>>) => {
      const result = await write;
      return result.err ? result : ((await store.backgroundWork?.()) ?? result);
    };
    const calls = {
      get: () => store.get(namespace, "key"),
      getMany: () => store.getMany && firstOf(store.getMany(namespace, ["key"])),
      list: () => store.list && listedKeys(store.list(namespace)),
      set: () => written(store.set(namespace, "key", entry)),
      setMany: () => store.setMany && written(store.setMany(namespace, [["key", entry]])),
      remove: () => store.remove(namespace, "key"),
      clear: () => store.clear?.(namespace),
      prune: () => store.prune?.(),
    };
    for (const [method, call] of Object.entries(calls)) {
      let err: unknown;
      try {
        const outcome = call();
        if (!outcome) continue;
        ({ err } = await outcome);
      } catch (cause) {
        throw new Error(`${method} threw; it must resolve to { err }`, { cause });
      }
      expectTrue(err, `${method} hid the backend's failure`);
      expectTrue(
        err instanceof CacheError && err.tier,
        `${method} must fail with a CacheError that has a tier`,
      );
      expectTrue(!err.message.includes(SECRET), `The error message of ${method} holds the cached value`);
    }
  },
});
