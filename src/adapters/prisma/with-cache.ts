import { assertOption } from "../../contract/error.ts";
import { unwrap } from "../../contract/result.ts";
import { readThroughCache, withoutStrategy } from "./cached-read.ts";
import type { CacheExtension } from "./client-types.ts";
import { assertClient, type Client, type Operation, originalArgsOf, transactionOf } from "./internals.ts";
import { checkOptions, type WithCacheOptions } from "./options.ts";
import { QueryNamespace } from "./query-namespace.ts";
import { CACHEABLE, type Caller, READ_METHODS, UNSPECIFIED } from "./read-methods.ts";
import { schemaOf } from "./schema.ts";
import { strategyOf } from "./strategy.ts";
import { userTags } from "./tags.ts";
import type { AccelerateInvalidateInput } from "./types.ts";
import { WriteInvalidation } from "./write-invalidation.ts";

const EXTENSION_NAME = "cairn-cache";

/** What a client has in common with the clients that extend it. */
interface QueryCache {
  namespace: QueryNamespace;
  /** Present with `invalidateOnWrite`. */
  writes: WriteInvalidation | undefined;
}

/**
 * A Prisma Client extension that caches the queries which have a `cacheStrategy`. It takes the place of
 * `withAccelerate()`, with the same calls.
 *
 * @example
 * const prisma = new PrismaClient({ adapter }).$extends(withCache({ name: "shop", stores, coordinator }));
 * const posts = await prisma.post.findMany({ cacheStrategy: { ttl: 60, swr: 600, tags: ["posts"] } });
 * await prisma.$accelerate.invalidate({ tags: ["posts"] });
 */
export function withCache<TClient>(options: WithCacheOptions = {}): CacheExtension<TClient> {
  checkOptions(options);
  const extension = (client: unknown) => {
    assertClient(client);
    assertOption(
      !("$accelerate" in client),
      "the client that withCache extends",
      "one without withAccelerate or another withCache",
    );
    const namespace = new QueryNamespace(options);
    const writes = options.invalidateOnWrite ? new WriteInvalidation(namespace, schemaOf(client)) : undefined;
    return addCache(client, { namespace, writes });
  };
  return extension as unknown as CacheExtension<TClient>;
}

/** It takes two extensions, because a method can reach the one that it replaces only on the client before its own. */
function addCache(client: Client, cache: QueryCache): Client {
  const hooked = client.$extends({
    name: EXTENSION_NAME,
    query: { $allModels: { $allOperations: (operation: Operation) => answer(cache, client, operation) } },
  });
  return hooked.$extends({
    name: EXTENSION_NAME,
    model: { $allModels: READ_METHODS },
    client: {
      $accelerate: accelerateMethodsOf(cache.namespace),

      // Prisma calls query hooks in the order in which they were added. One that came after the cache's could add a
      // tenant's filter that the key does not have. So a later extension is put in before the cache.
      $extends(this: Client, extension: object) {
        return typeof extension === "function"
          ? extension(this)
          : addCache(client.$extends(extension), cache);
      },

      $transaction(this: Client, work: unknown, options: unknown) {
        const start = (watched: unknown) => client.$transaction.call(this, watched, options);
        return cache.writes ? cache.writes.watchTransaction(work, start) : start(work);
      },
    },
  });
}

/** The query hook. Every operation of every model comes here, after all other extensions have had their say. */
async function answer({ namespace, writes }: QueryCache, client: Client, operation: Operation) {
  const given = operation.args.cacheStrategy as Caller | undefined;
  const strategy = strategyOf(given);
  if (strategy && CACHEABLE.includes(operation.operation as never) && !transactionOf(operation)) {
    const cached = await readThroughCache(namespace, client, operation, strategy);
    if (cached) {
      given?.onInfo?.(await cached.describe());
      return cached.data;
    }
  }
  const args = originalArgsOf(operation);
  const run = () => operation.query("cacheStrategy" in operation.args ? withoutStrategy(args) : args);
  return writes ? writes.watch(operation, run) : run();
}

function accelerateMethodsOf(namespace: QueryNamespace) {
  return {
    async invalidate(input: AccelerateInvalidateInput) {
      const err = await namespace.invalidate(userTags(input?.tags, "tags"));
      if (err) throw err;
      return { requestId: UNSPECIFIED };
    },
    async invalidateAll() {
      unwrap(await namespace.results.clear());
      return { requestId: UNSPECIFIED };
    },
  };
}
