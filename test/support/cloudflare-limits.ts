import type { D1Database, KVNamespace, R2Bucket } from "@cloudflare/workers-types";
import { beforeEach, onTestFinished, vi } from "vitest";

// Wrappers around workerd's real bindings that add the limits which only the hosted services enforce, after
// Cloudflare's documentation. Local workerd itself enforces the sizes of keys and values, KV's bulk reads and
// D1's 100 parameters. Each test counts as one invocation of a Worker on the paid plan.

const CALLS_PER_INVOCATION = 1000;
const MAX_RPC_BYTES = 32 * 2 ** 20;
const MAX_D1_ROW_BYTES = 2_000_000;
const MAX_R2_DELETES = 1000;
const MAX_URL_BYTES = 16_384;
const MAX_CACHE_TAG_BYTES = 16_384;

let calls = 0;
/** The keys that were written or deleted in the current second. */
const recentlyChanged = new Set<string>();
let isClockStaged = false;
let limitsWriteRate = true;

beforeEach(({ task }) => {
  // This check needs many writes to one key to succeed at once, which no store can get from KV or R2.
  limitsWriteRate = task.name !== "holds one whole entry after concurrent writes to a key";
  calls = 0;
  recentlyChanged.clear();
  isClockStaged = false;
});

function countCall(): void {
  if (++calls > CALLS_PER_INVOCATION) throw new Error("Too many API requests by single worker invocation.");
}

/** A second passes only when somebody waits for one, and then at once. So the machine's speed decides nothing. */
function stageClock(): void {
  if (isClockStaged) return;
  isClockStaged = true;
  const realSetTimeout = setTimeout;
  const isAboutASecond = (delay: number) => delay >= 1000 && delay < 1100;
  const spy = vi.spyOn(globalThis, "setTimeout").mockImplementation(((wake: () => void, delay: number) => {
    if (!isAboutASecond(delay)) return realSetTimeout(wake, delay);
    return realSetTimeout(() => {
      recentlyChanged.clear();
      wake();
    });
  }) as never);
  onTestFinished(() => spy.mockRestore());
}

/** Refuses a second change to a key within a second. Cloudflare does not say whether deletes count, so they do. */
function limitWriteRate(keys: string[], refusal: string): void {
  if (limitsWriteRate && keys.some((key) => recentlyChanged.has(key))) throw new Error(refusal);
  for (const key of keys) recentlyChanged.add(key);
}

/** The named methods of a binding. Each call is counted, and then has to pass its check. */
function checked<T extends object>(binding: T, checks: Record<string, (...args: never[]) => void>): T {
  const methods = Object.entries(checks).map(([name, check]) => [
    name,
    async (...args: never[]) => {
      countCall();
      check(...args);
      return Reflect.get(binding, name).apply(binding, args);
    },
  ]);
  return Object.fromEntries(methods);
}

const noCheck = () => {};

/** Call it inside a test. */
export function hostedKV(kv: KVNamespace): KVNamespace {
  stageClock();
  return checked(kv, {
    get: noCheck,
    list: noCheck,
    put: (key: string) => limitWriteRate([key], "KV PUT failed: 429 Too Many Requests"),
    delete: (key: string) => limitWriteRate([key], "KV DELETE failed: 429 Too Many Requests"),
  });
}

/** Call it inside a test. */
export function hostedR2(bucket: R2Bucket): R2Bucket {
  stageClock();
  const tooSoon = "Reduce your concurrent request rate for the same object. (10058)";
  return checked(bucket, {
    get: noCheck,
    head: noCheck,
    list: noCheck,
    put: (key: string) => limitWriteRate([key], `put: ${tooSoon}`),
    delete(keys: string[]) {
      if (keys.length > MAX_R2_DELETES) throw new Error("delete: At most 1000 keys can be deleted at once.");
      limitWriteRate(keys, `delete: ${tooSoon}`);
    },
  });
}

export function hostedCache<T extends object>(cache: T): T {
  const checkUrl = (url: string) => {
    if (url.length > MAX_URL_BYTES) throw new Error("The URL is too long.");
  };
  return checked(cache, {
    match: checkUrl,
    delete: checkUrl,
    put(url: string, { headers }: Response) {
      checkUrl(url);
      if (`${headers.get("cache-tag")}`.length > MAX_CACHE_TAG_BYTES)
        throw new Error("Cache-Tag is too long.");
    },
  });
}

const bytesOf = (text: string) => new TextEncoder().encode(text).length;

function limitMessage(message: unknown): void {
  const bytes = bytesOf(JSON.stringify(message));
  if (bytes <= MAX_RPC_BYTES) return;
  throw new Error(
    `D1_ERROR: Serialized RPC arguments or return values are limited to 32MiB, but the size of this value was: ${bytes} bytes.`,
  );
}

/** What `D1Store` uses of a binding. */
export function hostedD1(db: D1Database) {
  type Bound = { sql: string; values: unknown[] };
  return {
    prepare: (sql: string) => ({ bind: (...values: unknown[]): Bound => ({ sql, values }) }),
    async batch(statements: Bound[]) {
      countCall();
      limitMessage(statements);
      if (statements.some(({ values }) => values.some((value) => bytesOf(`${value}`) > MAX_D1_ROW_BYTES))) {
        throw new Error("D1_ERROR: string or blob too big: SQLITE_TOOBIG");
      }
      const results = await db.batch(statements.map(({ sql, values }) => db.prepare(sql).bind(...values)));
      limitMessage(results);
      return results;
    },
  };
}
