/**
 * Makes a test of whole keys against a glob: `*` is any text, `?` one character, and `\` makes the next literal.
 *
 * It uses the shift-and method of Baeza-Yates and Gonnet. Bit n of a number says that the first n characters of
 * the pattern can match what has been read of the key. So the test takes one step for each character of the key,
 * and no pattern can make it backtrack.
 */
export function compileGlob(pattern: string): (key: string) => boolean {
  /** For each literal character, the places where the pattern has it. */
  const literals = new Map<string, bigint>();
  /** The places of `?`, which any character matches. */
  let wildcards = 0n;
  /** The places that a `*` follows. A match may stay there while more characters are read. */
  let stars = 0n;
  let lastPlace = 1n;
  for (const [token, character = ""] of pattern.matchAll(/\\?(.)/gsu)) {
    if (token === "*") {
      stars |= lastPlace;
      continue;
    }
    lastPlace <<= 1n;
    if (token === "?") wildcards |= lastPlace;
    else literals.set(character, (literals.get(character) ?? 0n) | lastPlace);
  }

  return (key) => {
    let matches = 1n;
    for (const character of key) {
      const advanced = (matches << 1n) & ((literals.get(character) ?? 0n) | wildcards);
      matches = advanced | (matches & stars);
      if (!matches) return false;
    }
    return (matches & lastPlace) > 0n;
  };
}
