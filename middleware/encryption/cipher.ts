import { failure } from "../../src/contract/error.ts";
import type { Entry } from "../../src/contract/store.ts";
import { fromBase64, toBase64, utf8 } from "../../stores/base/bytes.ts";
import { type Codecs, decodeValue, encodeValue } from "../../stores/base/codec.ts";
import type { Found } from "../wrap.ts";
import type { Secret } from "./secret.ts";

// An encrypted value is text, so that a store that keeps only JSON loses nothing:
//
//   value      e1:<base64 of the 12-byte IV, the ciphertext and the 16-byte tag>
//   plaintext  <label>\n<the encoded value>
//   label      the JSON of [key, namespace, "e1:<freshUntil>:<staleUntil>"]
//
// A reader compares the label with where and how it found the entry. That authenticates as much as
// GCM's associated data would, reads faster, and tells a listing the key behind a hashed name.

const VERSION = "e1:";
const decoder = /* @__PURE__ */ new TextDecoder();

const labelOf = (version: string, namespace: string, key: string, entry: Entry<unknown>) =>
  `${JSON.stringify([key, namespace, `${version}${entry.freshUntil}:${entry.staleUntil}`])}\n`;

/** The entry with its value encrypted. Throws a `CacheError` if the value cannot be stored. */
export async function seal(
  secret: Secret,
  codecs: Codecs,
  namespace: string,
  key: string,
  entry: Entry<unknown>,
): Promise<Entry<unknown>> {
  const iv = crypto.getRandomValues(new Uint8Array(12));
  const ciphertext = await crypto.subtle.encrypt(
    { name: "AES-GCM", iv },
    secret.aes,
    utf8(labelOf(VERSION, namespace, key, entry) + encodeValue(entry.value, codecs)),
  );
  // 12 bytes need no padding, so the two texts join into one base64.
  return { ...entry, value: VERSION + toBase64(iv) + toBase64(new Uint8Array(ciphertext)) };
}

/**
 * The entry that `seal` was given, and its key. Without `key`, the label's is taken, and the caller has
 * to check it. A value that is authentic but that no codec here reads is a miss.
 */
export async function open(
  secret: Secret,
  codecs: Codecs,
  namespace: string,
  key: string | undefined,
  { value, freshUntil, staleUntil }: Entry<unknown>,
): Promise<[found?: Found, key?: string]> {
  let isAuthentic = false;
  try {
    // A store that keeps JSON gives `null` for `Infinity`.
    const entry = { value, freshUntil: freshUntil ?? Infinity, staleUntil: staleUntil ?? Infinity };
    const bytes = fromBase64((value as string).slice(3));
    const text = decoder.decode(
      await crypto.subtle.decrypt(
        { name: "AES-GCM", iv: bytes.subarray(0, 12) },
        secret.aes,
        bytes.subarray(12),
      ),
    );
    key ??= JSON.parse(text.slice(0, text.indexOf("\n")))[0] as string;
    const label = labelOf((value as string).slice(0, 3), namespace, key, entry);
    isAuthentic = text.startsWith(label);
    if (isAuthentic) {
      entry.value = decodeValue(text.slice(label.length), codecs);
      return [entry, key];
    }
  } catch {
    // `isAuthentic` tells what failed.
  }
  return isAuthentic ? [] : [failure("tampered", "The entry was moved or altered")];
}
