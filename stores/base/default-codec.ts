import { parse, stringify } from "devalue";
import { isEnvelope } from "../../src/contract/envelope.ts";
import { failure } from "../../src/contract/error.ts";
import type { Codec } from "./codec.ts";

const MAX_DEPTH = 500;
/** No JSON text starts with this, so it marks devalue's. */
const RICH = "!";
/** Built-in types that devalue keeps as they are. */
const BUILT_IN = /t (Date|RegExp|URL|URLSearchParams|ArrayBuffer|Number|String|Boolean|BigInt|Temporal.*)]/;
/** devalue refuses an own `__proto__`, which JSON.parse makes from ordinary input. Such names get one more `$`. */
const PROTO = /^\$*__proto__$/;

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

/**
 * A copy that devalue takes: class instances become what JSON would make of them. `path` holds
 * property names and positions only, never a key of a `Map`, because that is cached data.
 */
function storable(value: unknown, path: string, depthLeft: number, copies: Map<unknown, unknown>): unknown {
  const type = Object.prototype.toString.call(value);
  if (/Function]|t (Symbol|Promise)]/.test(type)) {
    throw failure("unserializable", `Cannot store the ${type.slice(8, -1).toLowerCase()} at ${path}`);
  }
  if (typeof value !== "object" || !value || BUILT_IN.test(type)) return value;
  if (copies.has(value)) return copies.get(value);
  if (!depthLeft) throw failure("limit", `A value may be nested ${MAX_DEPTH} deep at most`);
  const keep = <T>(copy: T) => {
    copies.set(value, copy);
    return copy;
  };
  const member = (inner: unknown, step: string) => storable(inner, path + step, depthLeft - 1, copies);

  if (ArrayBuffer.isView(value)) {
    // Only the bytes in view: the rest of the buffer may be somebody else's.
    const View = (globalThis as unknown as Record<string, typeof DataView>)[
      type.slice(8, -1)
    ] as typeof DataView;
    return keep(new View(new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice().buffer));
  }
  if (type === "[object Map]") {
    const copy = keep(new Map());
    for (const [key, inner] of value as typeof copy) {
      copy.set(member(key, `.keys()[${copy.size}]`), member(inner, `.values()[${copy.size}]`));
    }
    return copy;
  }
  if (type === "[object Set]") {
    const copy = keep(new Set());
    for (const inner of value as typeof copy) copy.add(member(inner, `.values()[${copy.size}]`));
    return copy;
  }
  const { toJSON } = value as { toJSON?: unknown };
  const json = typeof toJSON === "function" ? toJSON.call(value) : value;
  if (json !== value) return keep(member(json, ""));

  const isArray = Array.isArray(value);
  const copy = keep(
    isArray ? new Array(value.length) : Object.getPrototypeOf(value) ? {} : Object.create(null),
  );
  for (const [key, inner] of Object.entries(value)) {
    copy[PROTO.test(key) ? `$${key}` : key] = member(inner, isArray ? `[${key}]` : `.${key}`);
  }
  return copy;
}

/** Adds a decoded property under its true name. Assigning `__proto__` would set the prototype. */
function set(target: Record<string, unknown>, key: string | number, value: unknown): void {
  if (PROTO.test(`${key}`)) {
    const property = { value, enumerable: true, writable: true, configurable: true };
    Object.defineProperty(target, `${key}`.slice(1), property);
  } else target[key] = value;
}

/** The codec of every shared store unless it is given another: JSON for plain data, devalue for the rest. */
export const defaultCodec = {
  id: "json",
  encode(value: unknown): string {
    const depth = MAX_DEPTH + Number(isEnvelope(value));
    budget = 1e7;
    if (isJson(value, depth)) return JSON.stringify(value);
    const text = stringify(storable(value, "value", depth, new Map()));
    // A lone surrogate would not survive UTF-8.
    return RICH + text.replace(/\p{Cs}/gu, (half) => JSON.stringify(half).slice(1, -1));
  },
  decode: (text: string): unknown =>
    text[0] === RICH ? parse(text.slice(1), undefined, { operations: { set } }) : JSON.parse(text),
} satisfies Codec<string>;
