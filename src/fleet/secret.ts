import { fromBase64, toBase64, toHex, utf8 } from "../../stores/base/bytes.ts";
import { BoundedMap } from "../contract/bounded-map.ts";
import { mergePerTick } from "../contract/per-tick.ts";
import { isRule, RULE } from "../engine/index.ts";
import type { CoordinatorBackend, Exchange, Position } from "./history.ts";

// A change is hidden by deterministic encryption: AES-256-GCM, with the HMAC of the text as its IV. Equal changes
// stay equal, so the backend can index them, and a mirror can still read them back.

interface Keys {
  mac: CryptoKey;
  cipher: CryptoKey;
}

interface Call {
  history: string;
  request: Exchange;
}

const IV_BYTES = 12;
const MAX_SECRETS = 100;
/** The first letter of a hidden change that is no rule. */
const HIDDEN_NAME = "n";

/** Only finished keys are kept. A promise would tie later requests to the one that made it. */
const keysBySecret = new BoundedMap<string, Keys>(MAX_SECRETS);

async function keysOf(secret: string): Promise<Keys> {
  const known = keysBySecret.get(secret);
  if (known) return known;
  const base = await crypto.subtle.importKey("raw", utf8(secret), "HKDF", false, ["deriveKey"]);
  const derive = (purpose: string, type: HmacImportParams | AesKeyGenParams, usages: KeyUsage[]) => {
    const info = utf8(`cairn1 coordinator ${purpose}`);
    const hkdf = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info };
    return crypto.subtle.deriveKey(hkdf, base, type, false, usages);
  };
  const keys = {
    mac: await derive("mac", { name: "HMAC", hash: "SHA-256", length: 256 }, ["sign"]),
    cipher: await derive("cipher", { name: "AES-GCM", length: 256 }, ["encrypt", "decrypt"]),
  };
  keysBySecret.set(secret, keys);
  return keys;
}

async function hide({ mac, cipher }: Keys, change: string): Promise<string> {
  const text = utf8(change);
  const iv = new Uint8Array(await crypto.subtle.sign("HMAC", mac, text), 0, IV_BYTES);
  const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, cipher, text);
  // The backend has to tell rules from names.
  return (isRule(change) ? RULE : HIDDEN_NAME) + toBase64(iv) + toBase64(new Uint8Array(sealed));
}

async function reveal({ cipher }: Keys, [hidden, seq]: Position): Promise<Position> {
  try {
    const bytes = fromBase64(hidden.slice(1));
    const iv = bytes.subarray(0, IV_BYTES);
    const text = await crypto.subtle.decrypt({ name: "AES-GCM", iv }, cipher, bytes.subarray(IV_BYTES));
    return [new TextDecoder().decode(text), seq];
  } catch {
    // Something has changed, and nothing tells what. This rule selects every entry.
    return [`${RULE}{}`, seq];
  }
}

const hideAll = (keys: Keys, changes: string[]) => Promise.all(changes.map((change) => hide(keys, change)));

const revealAll = (keys: Keys, positions: Position[]) =>
  Promise.all(positions.map((each) => reveal(keys, each)));

const hideHistory = async ({ mac }: Keys, history: string) =>
  toHex(await crypto.subtle.sign("HMAC", mac, utf8(`h${history}`)));

async function hideCall(keys: Keys, { history, request }: Call): Promise<Call> {
  const { record, lookup, lease } = request;
  return {
    history: await hideHistory(keys, history),
    request: {
      ...request,
      record: await hideAll(keys, record),
      lookup: await hideAll(keys, lookup),
      lease: lease && { ...lease, keys: await hideAll(keys, lease.keys) },
    },
  };
}

/** A backend that sees no key, tag, prefix or namespace in clear text. */
export function withSecret(backend: CoordinatorBackend, secret: string): CoordinatorBackend {
  // The exchanges of one tick reach the backend in one tick too, so that it can send them together.
  const hideTogether = mergePerTick(async (calls: Call[]) => {
    const keys = await keysOf(secret);
    return Promise.all(calls.map((call) => hideCall(keys, call)));
  });
  const { dropLeases } = backend;
  return {
    name: backend.name,
    identity: backend.identity,
    async exchange(history, request, allowance) {
      const hidden = await hideTogether({ history, request });
      const { delta, found, blocker, ...rest } = await backend.exchange(
        hidden.history,
        hidden.request,
        allowance,
      );
      const keys = await keysOf(secret);
      const blockedAt = hidden.request.lease?.keys.indexOf(blocker?.key ?? "") ?? -1;
      return {
        ...rest,
        delta: delta && (await revealAll(keys, delta)),
        found: await revealAll(keys, found),
        blocker: blocker && { ...blocker, key: request.lease?.keys[blockedAt] },
      };
    },
    dropLeases:
      dropLeases &&
      (async (history, leased) => {
        const keys = await keysOf(secret);
        return dropLeases(await hideHistory(keys, history), await hideAll(keys, leased));
      }),
  };
}
