import { parse, stringify } from "devalue";
import { isEnvelope } from "../../src/contract/envelope.ts";
import { failure } from "../../src/contract/error.ts";
import { fromBase64, toBase64 } from "./bytes.ts";
import type { Codec } from "./codec.ts";

const MAX_DEPTH = 500;
/** No JSON text starts with this, so it marks devalue's. */
const RICH = "!";
/** Built-in types that devalue keeps as they are. */
const BUILT_IN = /t (Date|RegExp|URL|URLSearchParams|ArrayBuffer|Number|String|Boolean|BigInt|Temporal.*)]/;
/** devalue refuses an own `__proto__`, which JSON.parse makes from ordinary input. Such names get one more `$`. */
const PROTO = /^\$*__proto__$/;

/** A `Buffer` is stored as a custom type of devalue. A reader that lacks such a type throws, which is a miss. */
const BUFFER = "Buffer.1";

/** A class that is stored under a name of its own, and comes back as itself. */
export interface CodecType<TInstance = unknown> {
  /** Whether an object is one of these. Plain objects and arrays are never asked about. */
  is(value: unknown): value is TInstance;
  /** What to store in its place: anything that the codec can store. */
  encode(value: TInstance): unknown;
  /** Gets what `encode` gave. Annotate the parameter with that type. */
  decode(data: unknown): TInstance;
}

/** What stands for an instance in the copy that devalue is given. */
class Named {
  readonly name: string;
  readonly data: unknown;

  constructor(name: string, data: unknown) {
    this.name = name;
    this.data = data;
  }
}

/** The state of one pass over a value: the types by their stored names, and the objects copied so far. */
type Walk = { types: [name: string, type: CodecType][]; copies: Map<unknown, unknown> };

/** What is used of Node's `Buffer`, which other runtimes may lack. */
type BufferClass = { isBuffer(value: unknown): boolean; from(bytes: ArrayBuffer): Uint8Array };
const bufferClass = () => (globalThis as { Buffer?: BufferClass }).Buffer;

function reviveBuffer([base64]: [string]): Uint8Array {
  const bytes = fromBase64(base64);
  return bufferClass()?.from(bytes.buffer) ?? bytes;
}

/** Whether an instance keeps its contents where a copy of its fields cannot reach them, as a `Response` does. */
function isOpaque(instance: object, kind: string): boolean {
  const { next, pipe } = instance as { next?: unknown; pipe?: unknown };
  const isIterator =
    typeof next === "function" && (Symbol.iterator in instance || Symbol.asyncIterator in instance);
  if (instance instanceof Error || isIterator || typeof pipe === "function") return true;
  if (kind === "Object" || kind === "Array") return false;
  // A user's class may name its kind too, but it is no global, and has fields to show.
  return kind in globalThis || !Object.keys(instance).length;
}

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
function storable(value: unknown, path: string, depthLeft: number, walk: Walk): unknown {
  const type = Object.prototype.toString.call(value);
  const kind = type.slice(8, -1);
  if (/Function]|t (Symbol|Promise)]/.test(type)) {
    throw failure("unserializable", `Cannot store the ${kind.toLowerCase()} at ${path}`);
  }
  if (typeof value !== "object" || !value) return value;
  if (walk.copies.has(value)) return walk.copies.get(value);
  const prototype = Object.getPrototypeOf(value);
  const isInstance = prototype && prototype !== Object.prototype && prototype !== Array.prototype;
  const custom = isInstance ? walk.types.find(([, each]) => each.is(value)) : undefined;
  if (!custom && BUILT_IN.test(type)) return value;
  if (!depthLeft) throw failure("limit", `A value may be nested ${MAX_DEPTH} deep at most`);
  const keep = <T>(copy: T) => {
    walk.copies.set(value, copy);
    return copy;
  };
  const member = (inner: unknown, step: string) => storable(inner, path + step, depthLeft - 1, walk);

  if (custom) {
    const [name, customType] = custom;
    return keep(new Named(name, member(customType.encode(value), "")));
  }
  if (ArrayBuffer.isView(value)) {
    // Only the bytes in view: the rest of the buffer may be somebody else's.
    const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    if (bufferClass()?.isBuffer(value)) return keep(new Named(BUFFER, toBase64(bytes)));
    const View = (globalThis as unknown as Record<string, typeof DataView>)[kind] as typeof DataView;
    return keep(new View(bytes.slice().buffer));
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
  if (isInstance && isOpaque(value, kind)) {
    const name = kind === "Object" ? "stream or iterator" : kind;
    throw failure("unserializable", `Cannot store the ${name} at ${path}. Store plain data taken from it`);
  }

  const isArray = Array.isArray(value);
  const copy = keep(isArray ? new Array(value.length) : prototype ? {} : Object.create(null));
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

/** Writes JSON for plain data and devalue for the rest. `types` are given with the names that they are stored under. */
export function encodeWith(types: Walk["types"], value: unknown): string {
  const depth = MAX_DEPTH + Number(isEnvelope(value));
  budget = 1e7;
  if (isJson(value, depth)) return JSON.stringify(value);
  const reducers: Record<string, (part: unknown) => unknown> = {};
  for (const name of [BUFFER, ...types.map(([name]) => name)]) {
    // The data is put in a list, because devalue takes an empty text or 0 for "not of this type".
    reducers[name] = (part) => part instanceof Named && part.name === name && [part.data];
  }
  const text = stringify(storable(value, "value", depth, { types, copies: new Map() }), reducers);
  // A lone surrogate would not survive UTF-8.
  return RICH + text.replace(/\p{Cs}/gu, (half) => JSON.stringify(half).slice(1, -1));
}

/** Reads what `encodeWith` wrote. It throws if the text holds a type that is not among `types`. */
export function decodeWith(types: Walk["types"], text: string): unknown {
  if (text[0] !== RICH) return JSON.parse(text);
  const revivers: Record<string, (stored: [string]) => unknown> = { [BUFFER]: reviveBuffer };
  for (const [name, type] of types) revivers[name] = ([data]) => type.decode(data);
  return parse(text.slice(1), revivers, { operations: { set } });
}

/** The codec of every shared store unless it is given another: JSON for plain data, devalue for the rest. */
export const defaultCodec = {
  id: "json",
  encode: (value: unknown): string => encodeWith([], value),
  decode: (text: string): unknown => decodeWith([], text),
} satisfies Codec<string>;
