import {
  type Contents,
  DEPENDENT_ENVELOPE_VERSION,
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
  const envelope: Record<string, unknown> = {
    $cairn: contents.dependsOn ? DEPENDENT_ENVELOPE_VERSION : ENVELOPE_VERSION,
  };
  // A member that is `undefined` stays out, because JSON could not keep it and the codec would take its slow path.
  for (const [name, member] of Object.entries(contents)) if (member !== undefined) envelope[name] = member;
  return { value: envelope, freshUntil, staleUntil };
}

function needsEnvelope({
  value,
  tags,
  seq,
  epoch,
  slide,
  due,
  staleEnd,
  recheckAt,
  dependsOn,
}: Contents): boolean {
  if (value === undefined || isEnvelope(value)) return true;
  return (
    Boolean(tags?.length || seq || epoch || slide || dependsOn) ||
    (due ?? staleEnd ?? recheckAt) !== undefined
  );
}

/** Whether what a store gave is an entry that this release can read, and is not dead. */
export function isUsable(found: unknown, now: number, allowsDependencies = true): found is Entry<unknown> {
  const { value, freshUntil, staleUntil } = (found ?? {}) as Entry<unknown>;
  if (typeof freshUntil !== "number" || typeof staleUntil !== "number" || !(now < staleUntil)) return false;
  return isEnvelope(value) ? isReadable(value, allowsDependencies) : value !== undefined;
}

export function isReadable(
  { $cairn: version, tags, dependsOn }: Envelope,
  allowsDependencies: boolean,
): boolean {
  if (tags && !Array.isArray(tags)) return false;
  if (version === ENVELOPE_VERSION) return !dependsOn;
  return version === DEPENDENT_ENVELOPE_VERSION && allowsDependencies && Array.isArray(dependsOn);
}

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
