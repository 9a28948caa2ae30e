import { assertOption } from "../../src/contract/error.ts";
import type { AnyStore, Store } from "../../src/contract/store.ts";
import { type CodecOptions, codecsOf } from "../../stores/base/codec.ts";
import { type StoreMiddleware, Wrapped, wrapper } from "../wrap.ts";
import { encrypt, type Keyring } from "./encrypt.ts";
import { type EncryptionKey, secretOf, type WebCryptoKey } from "./secret.ts";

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

/** An encrypted store over a `CryptoKey` of your own. With a key in base64, use `withEncryption`. */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache
export class EncryptedStore<TNamespace extends string = string, TValue = any>
  extends Wrapped<TNamespace, TValue>
  implements Store<TNamespace, TValue>
{
  constructor(options: {
    /** The store that holds the ciphertext. */
    store: AnyStore<TNamespace, TValue>;
    /** An AES-GCM key that may encrypt and decrypt. */
    encryptionKey: WebCryptoKey;
    /** A public name for that key, part of every stored name. Each key needs its own. */
    encryptionKeyHash: string;
  }) {
    const { store, encryptionKey: aes, encryptionKeyHash: id } = options;
    assertOption(aes?.algorithm?.name === "AES-GCM", "encryptionKey", "an AES-GCM CryptoKey");
    assertOption(typeof id === "string", "encryptionKeyHash", "a text that names the key");
    // Escaped, so that no id shares a stored name with another, or a keyspace with another wrapper.
    const keyring: Keyring = [{ id: encodeURIComponent(id).replaceAll("~", "%7E"), aes }];
    super(store, (inner) => encrypt(inner, keyring, codecsOf({})));
  }

  /** The same as `withEncryption`. */
  // biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache
  static fromBase64Key<TNamespace extends string, TValue = any>(
    key: EncryptionKey,
    options?: EncryptionOptions,
  ): Promise<StoreMiddleware<TNamespace, TValue>> {
    return withEncryption(key, options);
  }
}
