import { digest } from "../../../stores/base/bytes.ts";
import type { Load } from "../../contract/api.ts";
import type { CacheError } from "../../contract/error.ts";
import {
  type Args,
  type Client,
  columnSettingsOf,
  decimalOf,
  fluentPathOf,
  type Operation,
  originalArgsOf,
} from "./internals.ts";
import { modelsRead } from "./models-read.ts";
import { keyOfQuery } from "./query-key.ts";
import type { QueryNamespace } from "./query-namespace.ts";
import { textOfArguments } from "./query-text.ts";
import { schemaOf } from "./schema.ts";
import { decodeResult, encodeResult } from "./stored-result.ts";
import type { Strategy } from "./strategy.ts";
import { tagsOfRead } from "./tags.ts";
import type { AccelerateInfo } from "./types.ts";

/** Prisma's code for the error of `findUniqueOrThrow` and `findFirstOrThrow`. */
const NO_SUCH_ROW = "P2025";

const CACHE_STATUS = { fresh: "ttl", stale: "swr", miss: "miss" } as const;

export interface CachedRead {
  data: unknown;
  /** What `withAccelerateInfo` tells. It takes a hash, so it is made only on request. */
  describe(): Promise<Partial<AccelerateInfo>>;
}

export function withoutStrategy({ cacheStrategy: _, ...args }: Args): Args {
  return args;
}

/** Answers a query through the cache. Gives nothing if it cannot, and the caller must then ask the database. */
export async function readThroughCache(
  namespace: QueryNamespace,
  client: Client,
  operation: Operation,
  strategy: Strategy,
): Promise<CachedRead | undefined> {
  const argumentsText = textOfArguments(withoutStrategy(originalArgsOf(operation)));
  if (argumentsText === undefined) return undefined;
  // The query may run after its caller has gone on and changed the arguments, so it takes Prisma's copy of them.
  const args = withoutStrategy(operation.args);
  const schema = schemaOf(client);
  const models = modelsRead(schema, operation.model, args);
  const sharedKey = await keyOfQuery({
    model: operation.model,
    operation: operation.operation,
    argumentsText,
    fluentPath: fluentPathOf(operation),
    strategy,
    schemaFingerprint: schema.fingerprint,
    columnSettings: models.flatMap((model) => columnSettingsOf(client, model) ?? []),
  });
  const key = sharedKey + namespace.keySuffix;

  const loader = (_key: string, load: Load<string>) => loadResult(operation, args, load);
  const options = { ...strategy, tags: tagsOfRead(strategy.tags, models) };
  const { val: found, err } = await namespace.results.lookup(key, loader, options);
  if (err) throw errorForCaller(err);

  const result = decodeResult(found.value, (text) => decimalOf(client, text));
  if (!result) {
    // An entry that cannot be read would stand in the way of every later call.
    if (found.value !== undefined) namespace.report((await namespace.results.remove(key)).err);
    return undefined;
  }
  return {
    data: result.data,
    describe: async () => ({
      cacheStatus: CACHE_STATUS[found.status],
      lastModified: new Date(result.loadedAt),
      signature: await digest(sharedKey),
    }),
  };
}

async function loadResult(operation: Operation, args: Args, load: Load<string>): Promise<string | undefined> {
  const loadedAt = Date.now();
  try {
    return encodeResult({ loadedAt, data: await operation.query(args) });
  } catch (thrown) {
    // A failed refresh leaves the stale entry in place. But this error says that its row is gone, so it must go too.
    if (load.background && (thrown as { code?: unknown })?.code === NO_SUCH_ROW) return undefined;
    throw thrown;
  }
}

/** Prisma's own error where there is one, so that `instanceof` and `code` work as they do without a cache. */
const errorForCaller = (err: CacheError): unknown => (err.code === "load_failed" ? err.cause : err);
