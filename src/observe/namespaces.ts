import { boundNamespaceOf, isNamespaceHandle } from "../api/handle.ts";
import { assertOption } from "../contract/error.ts";
import type { BoundNamespace, DependencyTracker } from "../engine/index.ts";
import { checkReadsAsReader, checkReadsIn, type ReadChecker } from "./check-dependencies.ts";

/** A namespace, with a way to check the dependencies of its entries. */
export interface ObservedNamespace {
  ns: BoundNamespace;
  /** If not, an entry with dependencies is in a form that the namespace does not read. */
  readsDependents: boolean;
  checkReads: ReadChecker;
}

/** Where a member of a view from `withDependencies` keeps its tracker, in every copy of the package. */
const TRACKER = Symbol.for("cairn-cache.tracker.1");

/** Takes a member of a cache, such as `cache.user`. Throws a `TypeError` for anything else. */
export function observedNamespaceOf(member: unknown): ObservedNamespace {
  const ns = boundNamespaceOf(member);
  const tracker = (member as { [TRACKER]?: DependencyTracker })[TRACKER];
  const { log, checksDependencies: readsDependents } = ns;
  // The cache that a view was made of checks dependencies too, but it does not give the inner namespaces away.
  const checkReads: ReadChecker =
    log && !tracker
      ? (name, reads) => checkReadsAsReader(log, name, reads)
      : (name, reads) => checkReadsIn(tracker?.find(name), reads);
  return { ns, readsDependents, checkReads };
}

/** Takes a cache, an object or list with some of its members, or one member. */
export function observedNamespacesOf(cache: unknown): ObservedNamespace[] {
  const members = isNamespaceHandle(cache) ? [cache] : Object.values(cache ?? {});
  assertOption(
    members.length && members.every(isNamespaceHandle),
    "the cache",
    "the result of createCache, or a member of it such as cache.user",
  );
  return [...new Set(members)].map(observedNamespaceOf);
}
