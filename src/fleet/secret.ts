import { fromBase64, toBase64, toHex, utf8 } from "../../stores/base/bytes.ts";
import { RULE } from "../engine/index.ts";
import type { Engine, Position } from "./history.ts";

// A change is hidden by deterministic encryption: AES-256-GCM with the HMAC of the text as its IV.
// Equal changes stay equal, so the engine can index them, and a mirror can read them back.

type Keys = [mac: CryptoKey, cipher: CryptoKey];

const IV_BYTES = 12;
const keysBySecret = new Map<string, Keys>();

async function keysOf(secret: string): Promise<Keys> {
  // Only finished keys are kept: a promise would tie later requests to the one that made it.
  let keys = keysBySecret.get(secret);
  if (!keys) {
    const base = await crypto.subtle.importKey("raw", utf8(secret), "HKDF", false, ["deriveKey"]);
    const derive = (purpose: string, type: HmacImportParams | AesKeyGenParams, usages: KeyUsage[]) => {
      const info = utf8(`cairn1 coordinator ${purpose}`);
      return crypto.subtle.deriveKey(
        { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info },
        base,
        type,
        false,
        usages,
      );
    };
    keys = [
      await derive("mac", { name: "HMAC", hash: "SHA-256", length: 256 }, ["sign"]),
      await derive("cipher", { name: "AES-GCM", length: 256 }, ["encrypt", "decrypt"]),
    ];
    if (keysBySecret.size >= 100) keysBySecret.clear();
    keysBySecret.set(secret, keys);
  }
  return keys;
}

async function hide([mac, cipher]: Keys, change: string): Promise<string> {
  const text = utf8(change);
  const iv = new Uint8Array(await crypto.subtle.sign("HMAC", mac, text), 0, IV_BYTES);
  const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, cipher, text);
  // The engine has to tell rules from names.
  return (change[0] === RULE ? RULE : "n") + toBase64(iv) + toBase64(new Uint8Array(sealed));
}

async function reveal([, cipher]: Keys, [hidden, seq]: Position): Promise<Position> {
  try {
    const bytes = fromBase64(hidden.slice(1));
    const iv = bytes.subarray(0, IV_BYTES);
    const text = await crypto.subtle.decrypt({ name: "AES-GCM", iv }, cipher, bytes.subarray(IV_BYTES));
    return [new TextDecoder().decode(text), seq];
  } catch {
    // Something changed, and there is no telling what: this rule selects everything.
    return [`${RULE}{}`, seq];
  }
}

/** An engine that sees no key, tag, prefix or namespace in clear text. */
export const withSecret = (engine: Engine, secret: string): Engine => ({
  name: engine.name,
  identity: engine.identity,
  async exchange(history, request) {
    const keys = await keysOf(secret);
    const hideAll = (changes: string[]) => Promise.all(changes.map((change) => hide(keys, change)));
    const revealAll = (positions: Position[]) =>
      Promise.all(positions.map((position) => reveal(keys, position)));
    const { lease } = request;
    const reply = await engine.exchange(
      toHex(await crypto.subtle.sign("HMAC", keys[0], utf8(`h${history}`))),
      {
        ...request,
        record: await hideAll(request.record),
        lookup: await hideAll(request.lookup),
        lease: lease && { ...lease, keys: await hideAll(lease.keys) },
      },
    );
    return {
      ...reply,
      delta: reply.delta && (await revealAll(reply.delta)),
      found: await revealAll(reply.found),
    };
  },
});
