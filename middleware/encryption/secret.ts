import { BoundedMap } from "../../src/contract/bounded-map.ts";
import { assertOption } from "../../src/contract/error.ts";
import { digest, fromBase64, toBase64, utf8 } from "../../stores/base/bytes.ts";

/** A `CryptoKey`. Node's types have no global of that name. */
export type WebCryptoKey = Parameters<typeof crypto.subtle.decrypt>[1];

/** 32 random bytes in base64, or a passphrase and a salt that are stretched into such a key. */
export type EncryptionKey = string | { passphrase: string; salt: string };

/** A key that is ready for use. */
export interface Secret {
  /** Starts the stored name of every entry under this key. */
  id: string;
  aes: WebCryptoKey;
  /** Hashes cache keys. */
  mac?: WebCryptoKey;
}

// Only finished keys are kept: a pending promise would die with the Workers request that made it.
const secrets = /* @__PURE__ */ new BoundedMap<string, Secret>(1000);

// Only HMAC reads `hash`; the other algorithms ignore it.
const importKey = (bytes: BufferSource, name: string, ...usages: KeyUsage[]) =>
  crypto.subtle.importKey("raw", bytes, { name, hash: "SHA-256" }, false, usages);

/** Checks and imports a key, once an isolate. `option` is its name in an error. */
export async function secretOf(key: EncryptionKey, option: string): Promise<Secret> {
  const given = key as { passphrase?: string; salt?: string } | undefined;
  const parts = [key, given?.passphrase, given?.salt].map(
    (part) => (part as string | undefined)?.trim?.() ?? "",
  );
  const [text, passphrase, salt] = parts as [string, string, string];
  const pasted = JSON.stringify(parts);
  let secret = secrets.get(pasted);
  if (!secret) {
    assertOption(
      /^[\w+/-]{43}=?$/.test(text) || (passphrase && salt),
      option,
      "set to 32 bytes in base64 (openssl rand -base64 32) or { passphrase, salt }",
    );
    const bytes = text
      ? fromBase64(text.replaceAll("-", "+").replaceAll("_", "/"))
      : new Uint8Array(
          await crypto.subtle.deriveBits(
            // Workers refuses more iterations.
            { name: "PBKDF2", hash: "SHA-256", salt: utf8(salt), iterations: 1e5 },
            await importKey(utf8(passphrase), "PBKDF2", "deriveBits"),
            256,
          ),
        );
    // The first 64 bits of the hash are public. The other 192 stay secret, so that AES and HMAC share no key.
    const hash = await digest(`cairn${toBase64(bytes)}`);
    secret = {
      id: hash.slice(0, 16),
      aes: await importKey(bytes, "AES-GCM", "encrypt", "decrypt"),
      mac: await importKey(utf8(hash.slice(16)), "HMAC", "sign"),
    };
    secrets.set(pasted, secret);
  }
  return secret;
}
