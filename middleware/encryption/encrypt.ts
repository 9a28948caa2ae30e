import type { Entry, Store } from "../../src/contract/store.ts";
import { toHex, utf8 } from "../../stores/base/bytes.ts";
import type { Codecs } from "../../stores/base/codec.ts";
import {
  displaceFrom,
  type Found,
  type Inner,
  type Layer,
  type Pair,
  readFrom,
  removeFrom,
  writeTo,
} from "../wrap.ts";
import { open, seal } from "./cipher.ts";
import type { Secret } from "./secret.ts";

/** The key that writes, then the previous keys in the order in which they are tried. */
export type Keyring = [Secret, ...Secret[]];

/** The layer that leaves a store only ciphertext, under `<key id>:<key>` or `<key id>#<HMAC>`. */
export function encrypt(store: Inner, keyring: Keyring, codecs: Codecs, hashKeys?: boolean): Layer {
  const [current] = keyring;
  // So that an entry moved between tenants is found out, whichever side of this `withPrefix` is on.
  const tenant = store.tenant ?? "";
  const prefixOf = (secret: Secret) => secret.id + (hashKeys ? "#" : ":");

  const nameOf = async (secret: Secret, namespace: string, key: string) =>
    prefixOf(secret) +
    (hashKeys
      ? toHex(
          await crypto.subtle.sign(
            "HMAC",
            secret.mac as CryptoKey,
            utf8(JSON.stringify([key, tenant + namespace])),
          ),
        )
      : key);

  const namesUnder = (secrets: Secret[], namespace: string, keys: string[]) =>
    Promise.all(secrets.flatMap((secret) => keys.map((key) => nameOf(secret, namespace, key))));

  // Only an absent entry leads on to an older key. One that is dead or damaged still hides the older value.
  const read = async (namespace: string, keys: string[], age = 0): Promise<Found[]> => {
    const secret = keyring[age] as Secret;
    const names = hashKeys
      ? await Promise.all(keys.map((key) => nameOf(secret, namespace, key)))
      : keys.map((key) => prefixOf(secret) + key);
    const held = await readFrom(store, namespace, names);
    const absent = keyring[age + 1] && keys.filter((_, at) => !held[at]);
    const older = absent?.length ? await read(namespace, absent, age + 1) : [];
    const opened = held.map((found, at) =>
      found instanceof Error || !found
        ? ([found || older.shift()] as const)
        : open(secret, codecs, tenant + namespace, keys[at], found),
    );
    return (opened[1] ? await Promise.all(opened) : [await opened[0]]).map((each) => each?.[0]);
  };

  return {
    mapping: prefixOf(current),
    read,
    remove: async (namespace, keys) =>
      removeFrom(store, namespace, await namesUnder(keyring, namespace, keys)),
    async write(namespace, pairs, keys) {
      // Older values go first. Left in place, one would come back when the new entry expires or is evicted.
      if (keyring[1])
        await displaceFrom(store, namespace, await namesUnder(keyring.slice(1), namespace, keys));
      // One value that cannot be stored does not keep the others out.
      let refusal: unknown;
      const sealed = await Promise.all(
        pairs.map(async ([key, entry]): Promise<Pair | undefined> => {
          try {
            return [
              await nameOf(current, namespace, key),
              await seal(current, codecs, tenant + namespace, key, entry),
            ];
          } catch (thrown) {
            refusal = thrown;
          }
        }),
      );
      const storable = sealed.filter((pair) => !!pair);
      if (storable.length) await writeTo(store, namespace, storable);
      if (refusal) throw refusal;
    },
    async *list(only) {
      const seen = new Set<string>();
      // A pass for each key, so that an entry hides those under older keys, as it does in a read.
      // What does not open under the key, or was found under another name than its own, is left out.
      for (const secret of keyring) {
        for await (const { namespace, key: name, entry: sealed } of (store as Required<Store>).list(only)) {
          const [entry, key] = await open(secret, codecs, tenant + namespace, undefined, sealed);
          const address = JSON.stringify([key, namespace]);
          if (key !== undefined && !seen.has(address) && name === (await nameOf(secret, namespace, key))) {
            seen.add(address);
            yield { namespace, key, entry: entry as Entry<unknown> };
          }
        }
      }
    },
  };
}
