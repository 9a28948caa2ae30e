import type { CacheNamespace, Selector } from "../contract/api.ts";
import { toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { changesOf, obstacleToInvalidation, report } from "../engine/index.ts";
import { boundNamespaceOf } from "./handle.ts";

/**
 * Invalidates in every namespace of a cache. If one of them cannot invalidate, none does, and the
 * `err` names its store.
 *
 * @example
 * await invalidate(cache, { tags: ["org:42"] });
 */
export async function invalidate<TCache extends object>(
  cache: TCache,
  selector: Selector,
): Promise<Result<void>> {
  try {
    // A wrong selector throws here, before any namespace has been touched.
    changesOf(selector);
    const namespaces: CacheNamespace<unknown>[] = Object.values(cache);
    const obstacle = namespaces
      .map((namespace) => obstacleToInvalidation(boundNamespaceOf(namespace)))
      .find(Boolean);
    if (obstacle) return { err: obstacle };

    const results = await Promise.all(namespaces.map((namespace) => namespace.invalidate(selector)));
    const failed = results.find((result) => result.err);
    for (const [at, result] of results.entries()) {
      if (result !== failed) report(boundNamespaceOf(namespaces[at]), result.err);
    }
    return failed ?? { val: undefined };
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}
