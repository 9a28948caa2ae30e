import { recognizeCopies } from "../../src/contract/copies.ts";
import { assertOption } from "../../src/contract/error.ts";
import type { AnyStore, Store } from "../../src/contract/store.ts";
import { codecsOf } from "../../stores/base/codec.ts";
import { type StoreMiddleware, Wrapped } from "../wrap.ts";
import { encrypt, type Keyring } from "./encrypt.ts";
import { type EncryptionOptions, withEncryption } from "./index.ts";
import type { EncryptionKey, WebCryptoKey } from "./secret.ts";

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

recognizeCopies(EncryptedStore, "EncryptedStore");
