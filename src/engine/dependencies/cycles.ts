import { type CacheError, failure } from "../../contract/error.ts";
import type { BoundNamespace } from "../namespace.ts";
import { type InnerRead, isLoadRecord, type LoadRecord } from "./load-record.ts";

/** How many characters of a key an error shows. */
const SHOWN_KEY_LENGTH = 60;

/**
 * The error for a read that would wait for the load that makes it, or `undefined`. The way from one to the other may
 * lead through any number of loads, also those of other requests: one may load A and then B while another loads B and
 * then A.
 */
export function cycleFailure(reader: LoadRecord, read: InnerRead): CacheError | undefined {
  const chain = chainTo(reader, read, new Set());
  const [first] = chain ?? [];
  if (!chain || !first) return undefined;
  const shown = [...chain, first].map(
    ({ ns, key }) => `${ns.name}(${JSON.stringify(key.slice(0, SHOWN_KEY_LENGTH))})`,
  );
  return failure("load_failed", `A load needs its own value: ${shown.join(" → ")}`, first.key);
}

type Link = { ns: BoundNamespace; key: string };

/** The keys whose loads wait for one another, from a key of `read` to the key that `reader` is loading. */
function chainTo(reader: LoadRecord, { ns, keys }: InnerRead, visited: Set<LoadRecord>): Link[] | undefined {
  for (const key of keys) {
    const record = recordOfLoad(ns, key);
    if (record === reader) return [{ ns, key }];
    if (!record || visited.has(record)) continue;
    visited.add(record);
    for (const next of record.waitingFor) {
      const rest = chainTo(reader, next, visited);
      if (rest) return [{ ns, key }, ...rest];
    }
  }
  return undefined;
}

/** The record of the load that a read of this key would join. */
function recordOfLoad({ isolate: { keys }, id }: BoundNamespace, key: string): LoadRecord | undefined {
  const record = keys.of(id).get(key)?.loadFlight?.load?.entrySettings.dependencies;
  return isLoadRecord(record) ? record : undefined;
}
