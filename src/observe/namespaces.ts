import { boundNamespaceOf, isNamespaceHandle } from "../api/handle.ts";
import { assertOption } from "../contract/error.ts";
import type { BoundNamespace, DependencyLog } from "../engine/index.ts";
import { checkReadsIn, type ReadChecker } from "./check-dependencies.ts";

/** A namespace, with a way to check the dependencies of its entries. */
export interface ObservedNamespace {
  ns: BoundNamespace;
  /** If not, an entry with dependencies is in a form that the namespace does not read. */
  readsDependents: boolean;
  checkReads: ReadChecker;
}

/** Takes a member of a cache, such as `cache.user`. Throws a `TypeError` for anything else. */
export function observedNamespaceOf(member: unknown): ObservedNamespace {
  const ns = boundNamespaceOf(member);
  const readsDependents = ns.allowsDependentEntries;
  const log = readsDependents ? (ns.log as DependencyLog) : undefined;
  const checkReads: ReadChecker = (name, reads) => checkReadsIn(log?.findNamespace(name), reads);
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
