import type { Entry } from "../../src/contract/store.ts";
import { type Codecs, decodeValue, encodeValue } from "./codec.ts";

// An entry as a backend holds it:
//
//   cairn1|<freshUntil>|<staleUntil>|<address>|<encoded value>
//
// It is not JSON, so no client parses it on our behalf. The address is empty, unless the name does
// not spell out the namespace and key: then it is their JSON pair, for listing.

const HEAD = /^cairn1\|([^|]+)\|([^|]+)\|([^|]*)\|/;

/** Throws a `CacheError` if the value cannot be stored. */
export function encodePayload(entry: Entry<unknown>, codecs: Codecs, address?: [string, string]): string {
  const spelled = address ? JSON.stringify(address).replaceAll("|", "\\u007c") : "";
  return `cairn1|${entry.freshUntil}|${entry.staleUntil}|${spelled}|${encodeValue(entry.value, codecs)}`;
}

/** The entry in a payload, or `undefined` for anything else. */
export function decodePayload(payload: unknown, codecs: Codecs): Entry<unknown> | undefined {
  try {
    const [head, fresh, stale] = HEAD.exec(payload as string) as RegExpExecArray;
    const value = decodeValue((payload as string).slice(head.length), codecs);
    const entry = { value, freshUntil: Number(fresh), staleUntil: Number(stale) };
    return entry.freshUntil >= -Infinity && entry.staleUntil >= -Infinity ? entry : undefined;
  } catch {
    return undefined;
  }
}

/** The namespace and key that a name and its payload stand for, if they tell. */
export function addressOf(name: string, payload: unknown): string[] | undefined {
  try {
    const spelled = HEAD.exec(payload as string)?.[3];
    const address = spelled ? JSON.parse(spelled) : /^([^:]*)::(.*)/s.exec(name)?.slice(1);
    return address.every((part: unknown) => typeof part === "string") ? address : undefined;
  } catch {
    return undefined;
  }
}

/** Whether a payload's head shows a deadline still ahead, whichever codec wrote the rest. */
export const isAlive = (payload: unknown): boolean => Date.now() < Number(HEAD.exec(payload as string)?.[2]);
