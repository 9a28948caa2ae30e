import { asEntry, type Entry } from "../../src/contract/store.ts";

/**
 * The entry that `@unkey/cache` left under a name, or `undefined`. `parse` gives its three fields
 * and may throw.
 *
 * That package joins namespace and key without escaping. A name that can be split in two ways may
 * hold another namespace's value, so it is never trusted.
 */
export function legacyEntry(name: string, parse: () => unknown): Entry<unknown> | undefined {
  try {
    return /^[^:%#]*::(?!:|.*::)/s.test(name) ? asEntry(parse()) : undefined;
  } catch {
    return undefined;
  }
}
