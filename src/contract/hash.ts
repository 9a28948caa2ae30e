const FNV_OFFSET_BASIS = 0x811c9dc5;
export const FNV_PRIME = 0x01000193;

/**
 * The 32-bit FNV-1a hash of a text's UTF-16 units. It is quick and synchronous, but anyone can make two
 * texts collide, so a collision must never cost more than a miss. Stored names and checks are made of it,
 * so its results must not change.
 *
 * @param onStep Hears the hash after each unit, for a caller that derives more bits from it.
 */
export function fnv1a(text: string, onStep?: (hash: number) => void): number {
  let hash = FNV_OFFSET_BASIS;
  for (let at = 0; at < text.length; at++) {
    hash = Math.imul(hash ^ text.charCodeAt(at), FNV_PRIME);
    onStep?.(hash);
  }
  return hash >>> 0;
}
