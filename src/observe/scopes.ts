import { boundNamespaceOf, isNamespaceHandle } from "../api/handle.ts";
import { assertOption } from "../contract/error.ts";
import type { BoundNamespace } from "../engine/index.ts";
import type { Connection } from "../fleet/connection.ts";

/** The scopes of a cache, of an object or list with some of its namespaces, or of one namespace. */
export function scopesOf(cache: unknown): BoundNamespace[] {
  const members = isNamespaceHandle(cache) ? [cache] : Object.values(cache ?? {});
  assertOption(
    members.length && members.every(isNamespaceHandle),
    "the cache",
    "the result of createCache, or a member of it such as cache.user",
  );
  return [...new Set(members)].map(boundNamespaceOf);
}

/** The way to a namespace's coordinator. Its ledger would presume in an outage, where this fails. */
export const linkOf = ({ fleet }: BoundNamespace) => fleet as Pick<Connection, "exchange"> | undefined;
