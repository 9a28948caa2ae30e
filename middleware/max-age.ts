import { isDeadEntry } from "../src/contract/dead-entry.ts";
import { type Duration, milliseconds } from "../src/contract/duration.ts";
import { contentsOf, ENVELOPE_VERSION, type Envelope, isEnvelope } from "../src/contract/envelope.ts";
import type { Entry, Store } from "../src/contract/store.ts";
import { convert } from "./convert.ts";
import { type Layer, type Wrapper, wrapper } from "./wrap.ts";

// The store gets shortened deadlines, and the true ones travel in the envelope. A read gives the true
// ones back, so from outside this is only a store that evicts early: the entry turns neither stale nor
// dead in other tiers, and encryption on the outside finds the deadlines that it authenticated.
// Code without this wrapper reads the same envelope as the right value with the short deadlines.

const VERSION = 1;

/** JSON has no `Infinity`. */
type Moment = number | string;
const momentOf = (time: number): Moment => (Number.isFinite(time) ? time : `${time}`);

/** `under` is what the mark was added to: 0 for a plain value, 1 for an envelope, or the mark that it replaced. */
type Mark = [version: number, cap: Moment, freshUntil: Moment, staleUntil: Moment, under: Mark | 0 | 1];
type Marked = Envelope & { maxAge?: Mark };

const markOf = (entry?: Entry<unknown>) =>
  isEnvelope(entry?.value) ? (entry.value as Marked).maxAge : undefined;

const slides = (entry: Entry<unknown>) => !!contentsOf(entry).slide;

/** Whether this may be the tier's own entry coming back, after a slide or an `expire`. */
const isRewrite = (entry: Entry<unknown>) => slides(entry) || (!entry.freshUntil && !isDeadEntry(entry));

/** `held` is the entry that a rewrite replaces. It passes on its cap, or each rewrite would renew it. */
function shorten(entry: Entry<unknown>, maxAge: number, held: Entry<unknown> | undefined): Entry<unknown> {
  const now = Date.now();
  const heldCap = Number(markOf(held)?.[1]);
  const cap = Math.min(Math.ceil(now + maxAge), heldCap > now ? heldCap : Infinity);
  const { value, freshUntil, staleUntil } = entry;
  if (staleUntil <= cap && !slides(entry) && !markOf(entry)) return entry;

  const under = isEnvelope(value) ? (markOf(entry) ?? 1) : 0;
  const mark: Mark = [VERSION, momentOf(cap), momentOf(freshUntil), momentOf(staleUntil), under];
  return {
    value: under
      ? { ...(value as Envelope), maxAge: mark }
      : { $cairn: ENVELOPE_VERSION, value, maxAge: mark },
    freshUntil: Math.min(freshUntil, cap),
    staleUntil: Math.min(staleUntil, cap),
  };
}

function restore(entry: Entry<unknown> | undefined): Entry<unknown> | undefined {
  const mark = markOf(entry);
  if (!entry || !mark) return entry;
  const under = mark[4];
  // A store may go on giving an entry after its deadline.
  if (mark[0] !== VERSION || !(Date.now() < entry.staleUntil)) return undefined;

  let { value } = entry.value as Marked;
  if (under) {
    const { maxAge: _, ...envelope } = entry.value as Marked;
    value = under === 1 ? envelope : { ...envelope, maxAge: under };
  }
  return { value, freshUntil: Number(mark[2]), staleUntil: Number(mark[3]) };
}

function limit(store: Store, maxAge: number): Layer {
  const immediate = store.immediate;
  const layer = convert(store, {
    save: async (entry, namespace, key) =>
      shorten(entry, maxAge, isRewrite(entry) ? (await store.get(namespace, key)).val : undefined),
    restore,
  });
  layer.immediate = immediate && {
    get: (namespace, key) => restore(immediate.get(namespace, key)),
    set: (namespace, key, entry, cost) =>
      immediate.set(
        namespace,
        key,
        shorten(entry, maxAge, isRewrite(entry) ? immediate.get(namespace, key) : undefined),
        cost,
      ),
    remove: (namespace, key) => immediate.remove(namespace, key),
    clone: immediate.clone,
  };
  return layer;
}

/**
 * Makes a store forget each entry `maxAge` after it was written there. The next read takes it from a
 * lower tier, so the origin is not asked while one is fresh. Default: one minute.
 *
 * @example
 * // Another isolate's removal shows here within 5 s.
 * const stores = [withMaxAge("5s").wrap(memory), redis];
 */
export function withMaxAge(maxAge: Duration = 60_000): Wrapper {
  const ms = milliseconds(maxAge, "maxAge");
  return wrapper((store) => limit(store, ms));
}
