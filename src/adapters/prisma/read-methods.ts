import { assertOption } from "../../contract/error.ts";
import type { Args, LazyQuery, Model } from "./internals.ts";
import type { AccelerateInfo } from "./types.ts";

/** The operations that take a `cacheStrategy`. */
export const CACHEABLE = [
  "findUnique",
  "findUniqueOrThrow",
  "findFirst",
  "findFirstOrThrow",
  "findMany",
  "count",
  "aggregate",
  "groupBy",
] as const;

/** What Accelerate gives for a detail that it does not know. */
export const UNSPECIFIED = "unspecified";

/** What a read method adds to a query's `cacheStrategy`, which is the only way from there to the query hook. */
export interface Caller {
  /** Hears how the cache answered. */
  onInfo?: (info: Partial<AccelerateInfo>) => void;
}

/**
 * The read methods of every model. Each runs the query on the parent client, which has the cache's query hook, and
 * adds `withAccelerateInfo` to what that returns. So the fluent API and `$transaction([…])` get Prisma's own promise.
 */
export const READ_METHODS = Object.fromEntries(
  CACHEABLE.map((operation) => [
    operation,
    function (this: Model | undefined, args?: Args) {
      assertOption(this?.$parent, operation, `called on its model, as in prisma.user.${operation}()`);
      const run = this.$parent[this.$name]?.[operation] as (args: unknown) => LazyQuery;
      return Object.assign(run(args), { withAccelerateInfo: () => withInfo(run, args) });
    },
  ]),
);

function withInfo(run: (args: unknown) => LazyQuery, args: Args | undefined): LazyQuery {
  let fromCache: Partial<AccelerateInfo> | undefined;
  const caller: Caller = {
    onInfo(info) {
      fromCache = info;
    },
  };
  return mapLazily(run(withCaller(args, caller)), (data) => {
    const info: AccelerateInfo = {
      cacheStatus: "none",
      lastModified: new Date(),
      region: UNSPECIFIED,
      requestId: UNSPECIFIED,
      signature: UNSPECIFIED,
      ...fromCache,
    };
    return { data, info };
  });
}

/** A strategy that is no object is left as it is, for the hook to ignore or refuse. */
function withCaller(args: Args | undefined, caller: Caller): Args | undefined {
  const strategy = args?.cacheStrategy;
  return strategy && typeof strategy === "object"
    ? { ...args, cacheStrategy: { ...strategy, ...caller } }
    : args;
}

/** As `query.then(map)`, but the query does not start until it is awaited, and it can join a `$transaction([…])`. */
function mapLazily(query: LazyQuery, map: (result: unknown) => unknown): LazyQuery {
  return {
    // biome-ignore lint/suspicious/noThenProperty: it is meant to be awaited
    then: (onResult, onError) => query.then(map).then(onResult, onError),
    catch: (onError) => query.then(map).catch(onError),
    finally: (onEnd) => query.then(map).finally(onEnd),
    requestTransaction: (transaction) => query.requestTransaction(transaction).then(map),
    [Symbol.toStringTag]: "PrismaPromise",
  };
}
