import { parse } from "devalue";
import { isEnvelope } from "../../src/contract/envelope.ts";
import { fromBase64 } from "./bytes.ts";
import { BUFFER, bufferClass, flatten, MAX_DEPTH, PROTO, type Reducer } from "./flatten.ts";

/** No JSON text starts with this, so it marks devalue's. */
const RICH = "!";

/** For each stored name of a custom type, the function that makes an instance of its data. */
export type Revivers = Record<string, (stored: [data: unknown]) => unknown>;

/** The work that `isJson` may still do. It stops a value whose shared parts JSON would repeat without end. */
let budget = 0;

/** Whether JSON gives back exactly this value. */
function isJson(value: unknown, depthLeft: number): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== "object") return typeof value === "string" || typeof value === "boolean";
  if (!value) return true;
  const prototype = Object.getPrototypeOf(value);
  if (!depthLeft || (prototype !== Object.prototype && prototype !== Array.prototype)) return false;
  const members = Array.isArray(value) ? value : Object.values(value);
  // An object costs about ten times as much as a number in it.
  budget -= 10 + members.length;
  if (budget < 0) return false;
  for (const member of members) if (!isJson(member, depthLeft - 1)) return false;
  return true;
}

function reviveBuffer([base64]: [string]): Uint8Array {
  const bytes = fromBase64(base64);
  return bufferClass()?.from(bytes.buffer) ?? bytes;
}

/** Adds a decoded property under its true name. Assigning `__proto__` would set the prototype. */
function set(target: Record<string, unknown>, key: string | number, value: unknown): void {
  if (PROTO.test(`${key}`)) {
    const property = { value, enumerable: true, writable: true, configurable: true };
    Object.defineProperty(target, `${key}`.slice(1), property);
  } else target[key] = value;
}

/** Writes JSON for plain data and devalue's format for the rest. */
export function encodeWith(value: unknown, reduce?: Reducer): string {
  const depth = MAX_DEPTH + Number(isEnvelope(value));
  budget = 1e7;
  return isJson(value, depth) ? JSON.stringify(value) : RICH + JSON.stringify(flatten(value, depth, reduce));
}

/** Reads what `encodeWith` wrote. It throws if the text holds a custom type that it has no reviver for. */
export function decodeWith(text: string, revivers?: Revivers): unknown {
  if (text[0] !== RICH) return JSON.parse(text);
  return parse(text.slice(1), { ...revivers, [BUFFER]: reviveBuffer }, { operations: { set } });
}

/** The codec of every shared store unless it is given another: JSON for plain data, devalue for the rest. */
export const defaultCodec = {
  id: "json",
  encode: (value: unknown): string => encodeWith(value),
  decode: (text: string): unknown => decodeWith(text),
};
