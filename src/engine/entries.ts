import {
  type Contents,
  ENVELOPE_VERSION,
  type Envelope,
  isEnvelope,
  staleEndOf,
} from "../contract/envelope.ts";
import type { Entry } from "../contract/store.ts";
import { type Finding, NOTHING_FOUND } from "./finding.ts";
import type { Validity } from "./invalidation/validity.ts";

/** Makes an entry. Its value is put in an envelope only if there is more to keep than the value. */
export function packEntry(contents: Contents, freshUntil: number, staleUntil: number): Entry<unknown> {
  if (!needsEnvelope(contents)) return { value: contents.value, freshUntil, staleUntil };
  const envelope: Record<string, unknown> = { $cairn: ENVELOPE_VERSION };
  // A member that is `undefined` stays out, because JSON could not keep it and the codec would take its slow path.
  for (const [name, member] of Object.entries(contents)) if (member !== undefined) envelope[name] = member;
  return { value: envelope, freshUntil, staleUntil };
}

function needsEnvelope({ value, tags, seq, epoch, slide, due, staleEnd, recheckAt }: Contents): boolean {
  if (value === undefined || isEnvelope(value)) return true;
  return Boolean(tags?.length || seq || epoch || slide) || (due ?? staleEnd ?? recheckAt) !== undefined;
}

/** Whether what a store gave is an entry that this release can read, and is not dead. */
export function isUsable(found: unknown, now: number): found is Entry<unknown> {
  const { value, freshUntil, staleUntil } = (found ?? {}) as Entry<unknown>;
  if (typeof freshUntil !== "number" || typeof staleUntil !== "number" || !(now < staleUntil)) return false;
  return isEnvelope(value) ? isReadable(value) : value !== undefined;
}

export const isReadable = (envelope: Envelope): boolean =>
  envelope.$cairn === ENVELOPE_VERSION && Array.isArray(envelope.tags ?? NO_TAGS);

const NO_TAGS: string[] = [];

/** The entry with its fresh window over, by any isolate's clock. */
export const expired = (entry: Entry<unknown>): Entry<unknown> => ({
  value: entry.value,
  freshUntil: 0,
  staleUntil: entry.staleUntil,
});

/** What a tier's entry is good for: an answer, a fallback for `staleIfError`, or nothing. */
export function findingOf(held: Entry<unknown>, tier: number, validity: Validity, now: number): Finding {
  if (validity === "invalid") return NOTHING_FOUND;
  const entry = validity === "expired" ? expired(held) : held;
  // @safeguard entry-ends-at-stale
  const isInsideWindows = now < staleEndOf(entry);
  return isInsideWindows ? { entry, tier } : { previous: entry, tier };
}
