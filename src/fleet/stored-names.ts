import { isFragile } from "../../stores/base/bytes.ts";
import { FNV_PRIME, fnv1a } from "../contract/hash.ts";

// How keys, tags and namespaces are written in a history. The results are stored, so they must not change.

const MAX_NAME_LENGTH = 200;
const MAX_PART_LENGTH = 128;
/** How much of a text that is too long is kept in front of its hash, so that a person can still recognize it. */
const READABLE_LENGTH = 100;

/** A 64-bit hash, made of two 32-bit ones. It cannot use `crypto.subtle`, because a hit needs it without waiting. */
function fingerprint(text: string): string {
  let high = text.length;
  const low = fnv1a(text, (step) => {
    high = Math.imul(high ^ (step >>> 15), FNV_PRIME);
  });
  return [high, low].map((half) => (half >>> 0).toString(36)).join("-");
}

/**
 * A name as a history holds it, which is short and well formed. If two names are stored alike, a change to one also
 * drops the other's entry. That costs a miss, and never gives a wrong value.
 */
export function storedName(name: string): string {
  if (name.length <= MAX_NAME_LENGTH && !isFragile(name)) return name;
  return `${name.slice(0, READABLE_LENGTH).replace(/[\0\p{Cs}]/gu, "?")}#${fingerprint(name)}`;
}

/** A prefix, namespace or region as a part of a longer name, in characters that every backend takes as they are. */
export function storedPart(part: string): string {
  if (/^[\w-]{0,64}$/.test(part)) return part;
  const escaped = part.replace(/[^\w-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  if (escaped.length <= MAX_PART_LENGTH) return escaped;
  return `${escaped.slice(0, READABLE_LENGTH)}~${fingerprint(part)}`;
}
