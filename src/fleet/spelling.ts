import { isFragile } from "../../stores/base/bytes.ts";
import { FNV_PRIME, fnv1a } from "../contract/hash.ts";

const MAX_LENGTH = 200;

/** 64 bits of a text, by two lanes of FNV-1a. It has to be synchronous, because hits need it. */
function fingerprint(text: string): string {
  let high = text.length;
  const low = fnv1a(text, (step) => {
    high = Math.imul(high ^ (step >>> 15), FNV_PRIME);
  });
  return [high, low].map((lane) => (lane >>> 0).toString(36)).join("-");
}

/**
 * A name as a history holds it: short and well formed. Two names that are spelled alike invalidate
 * each other, which costs a miss and never a wrong value.
 */
export const spell = (name: string): string =>
  name.length <= MAX_LENGTH && !isFragile(name)
    ? name
    : `${name.slice(0, MAX_LENGTH / 2).replace(/[\0\p{Cs}]/gu, "?")}#${fingerprint(name)}`;

/** One part of a history's name, in characters that every engine takes as they are. */
export function spellPart(part: string): string {
  if (/^[\w-]{0,64}$/.test(part)) return part;
  const escaped = part.replace(/[^\w-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return escaped.length <= 128 ? escaped : `${escaped.slice(0, 100)}~${fingerprint(part)}`;
}
