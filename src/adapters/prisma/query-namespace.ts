import { createCache } from "../../api/cache.ts";
import { boundNamespaceOf } from "../../api/handle.ts";
import { Namespace } from "../../api/namespace.ts";
import type { NamespaceOptions } from "../../api/options.ts";
import { readableByLoaders } from "../../api/with-dependencies.ts";
import type { CacheNamespace } from "../../contract/api.ts";
import { chunks } from "../../contract/chunks.ts";
import { sharedByCopies } from "../../contract/copies.ts";
import type { CacheError } from "../../contract/error.ts";
import { type BoundNamespace, inBackground, obstacleToInvalidation, report } from "../../engine/index.ts";
import type { WithCacheOptions } from "./options.ts";
import { MAX_TAGS } from "./tags.ts";

const unnamed = sharedByCopies("prisma.unnamed.1", () => ({
  count: 0,
  /** The `state` of each namespace that a client without a name has used. */
  states: new WeakSet<object>(),
  hasWarned: false,
}));

/** The namespace that holds the results of one client, and of the clients that extend it. */
export class QueryNamespace {
  readonly results: CacheNamespace<string>;
  readonly #bound: BoundNamespace;
  #keySuffix: string | undefined;

  constructor({ name, ctx, invalidateOnWrite, ...options }: WithCacheOptions) {
    const namespaceName = namespaceNameOf(name, !!options.coordinator);
    const namespace = new Namespace<string>(ctx, options as NamespaceOptions<string>);
    this.results = readableByLoaders(
      createCache({ [namespaceName]: namespace })[namespaceName] as CacheNamespace<string>,
    );
    this.#bound = boundNamespaceOf(this.results);

    const obstacle = invalidateOnWrite && obstacleToInvalidation(this.#bound);
    if (obstacle) throw new TypeError(`cairn-cache: invalidateOnWrite cannot work. ${obstacle.message}`);
    if (name === undefined) warnIfMeantToShare(this.#bound);
    else this.#keySuffix = "";
  }

  /**
   * Ends every key. Prisma does not tell which database a client is connected to, so one without a name gets keys that
   * no other client has. They are drawn on first use, because Workers allow no random numbers at start-up.
   */
  get keySuffix(): string {
    this.#keySuffix ??= `@${crypto.randomUUID()}`;
    return this.#keySuffix;
  }

  /** Takes any number of tags, and gives the first failure. */
  async invalidate(tags: Iterable<string>): Promise<CacheError | undefined> {
    const parts = chunks([...tags], MAX_TAGS);
    const results = await Promise.all(parts.map((part) => this.results.invalidate({ tags: part })));
    return results.find(({ err }) => err)?.err;
  }

  /** Tells `onError` of a failure that no caller sees. */
  report(err: CacheError | undefined): void {
    report(this.#bound, err);
  }

  /** Has `work` go on even if its request is cut off. */
  keepAlive<T>(work: Promise<T>): Promise<T> {
    inBackground(this.#bound, work);
    return work;
  }
}

/**
 * A coordinator keeps one history for each namespace name. So clients without a name have the same one, and hear each
 * other's invalidations although they share no entries. Without a coordinator they have nothing in common.
 */
function namespaceNameOf(name: string | undefined, hasCoordinator: boolean): string {
  if (name !== undefined) return `prisma/${name}`;
  return hasCoordinator ? "prisma" : `prisma-${++unnamed.count}`;
}

/** A shared store, or a memory store that outlives its client, is of no use to clients that share no entries. */
function warnIfMeantToShare({ stores, isolate: state }: BoundNamespace): void {
  const isMeantToShare = unnamed.states.has(state) || stores.some((store) => !store.isLocal);
  unnamed.states.add(state);
  if (!isMeantToShare || unnamed.hasWarned) return;
  unnamed.hasWarned = true;
  console.warn(
    'cairn-cache: withCache has no name, so each Prisma client reads only the entries that it stored itself. To share them, name the database: withCache({ name: "shop", stores }).',
  );
}
