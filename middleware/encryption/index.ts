import { type CodecOptions, codecsOf } from "../../stores/base/codec.ts";
import { type StoreMiddleware, wrapper } from "../wrap.ts";
import { encrypt, type Keyring } from "./encrypt.ts";
import { type EncryptionKey, secretOf } from "./secret.ts";

export type { EncryptionKey };

/** The options of `withEncryption`. */
export interface EncryptionOptions extends CodecOptions {
  /** Keys that are still read but never written. A write or removal deletes what they hold for its key. */
  previous?: EncryptionKey | readonly EncryptionKey[] | undefined;
  /** Stores an HMAC of each cache key in place of the key. Turn it on if keys are secret. Default: `false`. */
  hashKeys?: boolean | undefined;
}

/**
 * Encrypts values with AES-256-GCM. An entry that was moved, extended or altered is an `err` with the
 * code `"tampered"`, and entries under another key are misses. Keys are imported once an isolate, so
 * this is cheap to call on every request. Rejects with a `TypeError` if a key is unset or malformed.
 *
 * @example
 * const encryption = await withEncryption(env.CACHE_KEY); // openssl rand -base64 32
 * const store = encryption.wrap(new LibSQLStore({ client }));
 */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache, which lets the result serve any namespace
export async function withEncryption<TNamespace extends string, TValue = any>(
  key: EncryptionKey,
  options: EncryptionOptions = {},
): Promise<StoreMiddleware<TNamespace, TValue>> {
  const codecs = codecsOf(options);
  const keyring: Keyring = [await secretOf(key, "the encryption key")];
  for (const older of [options.previous ?? []].flat())
    keyring.push(await secretOf(older, "each previous key"));
  return wrapper((store) => encrypt(store, keyring, codecs, options.hashKeys));
}
