import { digest, exceeds, isFragile } from "./bytes.ts";

// The name under which a backend keeps an entry:
//
//   <namespace>::<key>       as @unkey/cache names it, so that its entries and removals meet ours
//   <namespace>:#<sha-256>   for a key that is too long for the backend, or that it would damage
//
// The namespace part holds no colon, so no two pairs share a name, and the names of one namespace
// are exactly those that start with its prefix.

const MAX_NAMESPACE_BYTES = 128;

/** What every name in a namespace starts with. At most 129 bytes. */
export async function prefixOf(namespace: string): Promise<string> {
  // Clients that decode a listed name drop a byte-order mark at its start.
  const escaped = namespace.replace(/[%:#\uFEFF]/g, encodeURIComponent);
  return `${isFragile(escaped) || exceeds(escaped, MAX_NAMESPACE_BYTES) ? `#${await digest(namespace)}` : escaped}:`;
}

/** What `prefixOf` and `nameOf` make of a pair that needs no escape or hash, without waiting. */
export function plainName(namespace: string, key: string, maxBytes: number): string | undefined {
  const name = `${namespace}::${key}`;
  return /^[\w@.-]{0,128}$/.test(namespace) && !isFragile(key) && !exceeds(name, maxBytes) ? name : undefined;
}

/** The name of a key, within `maxBytes`, which must be 200 or more. */
export async function nameOf(prefix: string, key: string, maxBytes: number): Promise<string> {
  const name = `${prefix}:${key}`;
  return isFragile(key) || exceeds(name, maxBytes) ? `${prefix}#${await digest(key)}` : name;
}
