import { ENVELOPE_VERSION } from "./envelope.ts";
import type { Entry } from "./store.ts";

/**
 * What the cache writes in place of a removal that nobody asked for, to a store that rations its removals. It takes
 * away the old entry wherever a write reaches. Its value is that of a "not found", which wrappers leave alone.
 */
export const DEAD_ENTRY: Entry<unknown> = {
  value: { $cairn: ENVELOPE_VERSION },
  freshUntil: 0,
  staleUntil: 0,
};

/** Whether this is `DEAD_ENTRY`. A wrapper may have changed its value on the way, but never its deadline. */
export const isDeadEntry = (entry: Entry<unknown> | undefined): boolean => entry?.staleUntil === 0;
