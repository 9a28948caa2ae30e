import { ENVELOPE_VERSION } from "./envelope.ts";
import type { Entry } from "./store.ts";

/**
 * An entry that is already past its deadlines, so that writing it displaces the old one.
 *
 * Some stores have a quota of removals, as `CloudflareStore` has of purges. It must be kept for the removals that users
 * ask for. So when the cache itself drops an entry, as after a load that found nothing, it writes this to such a store
 * instead. Its value is that of a "not found", which wrappers leave alone.
 */
export const DEAD_ENTRY: Entry<unknown> = {
  value: { $cairn: ENVELOPE_VERSION },
  freshUntil: 0,
  staleUntil: 0,
};

/** Whether this is `DEAD_ENTRY`. A wrapper may have changed its value on the way, but never its deadline. */
export const isDeadEntry = (entry: Entry<unknown> | undefined): boolean => entry?.staleUntil === 0;
