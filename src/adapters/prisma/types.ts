// The types that have the same names and members as Accelerate's.

/**
 * The argument that has a query cached.
 *
 * @example
 * const hourly: PrismaCacheStrategy = { cacheStrategy: { ttl: 3600 } };
 * await prisma.post.findMany({ where: { published: true }, ...hourly });
 */
export interface PrismaCacheStrategy {
  readonly cacheStrategy?: {
    /** For how many seconds the result is served without asking the database. */
    readonly ttl?: number;
    /** For how many seconds after `ttl` it is still served, while it is refreshed in the background. */
    readonly swr?: number;
    /** Up to 127 names by which `$accelerate.invalidate` finds the result. */
    readonly tags?: readonly string[];
  };
}

/**
 * How a query was answered.
 *
 * @example
 * const { info } = await prisma.post.count({ cacheStrategy: { ttl: 60 } }).withAccelerateInfo();
 * console.log(info?.cacheStatus);
 */
export interface AccelerateInfo {
  /** `ttl` is a fresh hit and `swr` a stale one. `none` means that the query went past the cache. */
  cacheStatus: "ttl" | "swr" | "miss" | "none";
  /** When the database was asked for this result. */
  lastModified: Date;
  /** Always `"unspecified"`. */
  region: string;
  /** Always `"unspecified"`. */
  requestId: string;
  /** A hash that equal queries share, or `"unspecified"` for one that went past the cache. */
  signature: string;
}

/**
 * The argument of `$accelerate.invalidate`. A result is dropped if it has any of the tags.
 *
 * @example
 * await prisma.$accelerate.invalidate({ tags: ["posts"] });
 */
export type AccelerateInvalidateInput = { tags: readonly string[] };

/** The same as Prisma's own `PrismaPromise`, which `$transaction([…])` asks for. */
type LazyPromise<TResult> = Promise<TResult> & { [Symbol.toStringTag]: "PrismaPromise" };

/**
 * What a read method returns.
 *
 * @example
 * const counting: AcceleratePromise<number> = prisma.post.count({ cacheStrategy: { ttl: 60 } });
 * const { data, info } = await counting.withAccelerateInfo();
 */
export interface AcceleratePromise<TResult> extends Promise<TResult> {
  [Symbol.toStringTag]: "PrismaPromise";
  /** The same query, with its result as `data`. `info` is never `null`; its type is Accelerate's. */
  withAccelerateInfo(): LazyPromise<{ data: TResult; info: AccelerateInfo | null }>;
}
