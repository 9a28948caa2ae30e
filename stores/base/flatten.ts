import { failure } from "../../src/contract/error.ts";
import { toBase64 } from "./bytes.ts";

// Writes the format that devalue reads: a list in which each distinct part of a value stands once, and names its
// members by their positions. `{ at: new Date(0) }` becomes `[{ "at": 1 }, ["Date", "1970-01-01T00:00:00.000Z"]]`.
//
// devalue's own writer refuses class instances and `__proto__`, and quotes cached data in its errors. It would have
// to be given a cleaned copy of the value, and the walk that makes such a copy can as well make the list.

/** How deep a value may be nested. Far deeper ones would overflow the stack. */
export const MAX_DEPTH = 500;

/** devalue refuses an own `__proto__`, which JSON.parse makes from ordinary input. Such names get one more `$`. */
export const PROTO = /^\$*__proto__$/;

/** A `Buffer` is stored as a custom type of devalue. A reader that lacks such a type throws, which is a miss. */
export const BUFFER = "Buffer.1";

/** What is used of Node's `Buffer`, which other runtimes may lack. */
type BufferClass = { isBuffer(value: unknown): boolean; from(bytes: ArrayBuffer): Uint8Array };
export const bufferClass = () => (globalThis as { Buffer?: BufferClass }).Buffer;

/** Gives the name under which an instance of a user's class is stored, and its data. Nothing for other instances. */
export type Reducer = (instance: object) => { name: string; data: unknown } | undefined;

/** The values that JSON lacks have negative positions, which devalue fixes. */
const UNDEFINED = -1;
const NAN = -3;
const INFINITY = -4;
const NEGATIVE_INFINITY = -5;
const NEGATIVE_ZERO = -6;
/** Starts an array that has holes. Its length follows, and then the index and position of each member. */
const SPARSE = -7;

/** The position of a member. `step` leads to it from its parent, and never holds a key of a `Map`: that is cached data. */
type Member = (inner: unknown, step?: string) => number;

const kindOf = (value: unknown) => Object.prototype.toString.call(value).slice(8, -1);

function fixedPosition(value: unknown): number | undefined {
  if (value === undefined) return UNDEFINED;
  if (Number.isNaN(value)) return NAN;
  if (value === Infinity) return INFINITY;
  if (value === -Infinity) return NEGATIVE_INFINITY;
  return Object.is(value, -0) ? NEGATIVE_ZERO : undefined;
}

/** The built-in types that are stored as themselves, and have no members that could be nested further. */
const LEAF = /^(Date|RegExp|URL|URLSearchParams|ArrayBuffer|Number|String|Boolean|BigInt|Temporal.*)$/;

function leafPart(value: object, kind: string, member: Member): unknown[] {
  if (kind === "Date") return [kind, Number.isNaN(Number(value)) ? "" : (value as Date).toISOString()];
  if (kind === "RegExp") return [kind, (value as RegExp).source, (value as RegExp).flags];
  if (kind === "ArrayBuffer") return [kind, toBase64(new Uint8Array(value as ArrayBuffer))];
  if (/^(URL|Temporal)/.test(kind)) return [kind, value.toString()];
  return ["Object", member(value.valueOf())];
}

function viewPart(view: ArrayBufferView, kind: string, member: Member): unknown[] {
  // Only the bytes in view: the rest of the buffer may be somebody else's.
  const bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
  return bufferClass()?.isBuffer(view)
    ? [BUFFER, member([toBase64(bytes)])]
    : [kind, member(bytes.slice().buffer)];
}

function collectionPart(
  collection: Set<unknown> | Map<unknown, unknown>,
  kind: string,
  member: Member,
): unknown[] {
  const part: unknown[] = [kind];
  let at = 0;
  for (const [key, inner] of collection.entries()) {
    if (kind === "Map") part.push(member(key, `.keys()[${at}]`));
    part.push(member(inner, `.values()[${at++}]`));
  }
  return part;
}

function arrayPart(array: unknown[], member: Member): unknown[] {
  // Not a loop up to `length`, which may be billions. An array can also have named properties, which are left out.
  const indexes = Object.keys(array).filter(
    (key) => /^(0|[1-9]\d*)$/.test(key) && Number(key) < array.length,
  );
  const positionAt = (index: string) => member(array[Number(index)], `[${index}]`);
  if (indexes.length === array.length) return indexes.map(positionAt);
  return [SPARSE, array.length, ...indexes.flatMap((index) => [Number(index), positionAt(index)])];
}

function objectPart(object: object, member: Member): unknown {
  const fields: Record<string, number> = {};
  for (const [key, inner] of Object.entries(object)) {
    fields[PROTO.test(key) ? `$${key}` : key] = member(inner, `.${key}`);
  }
  return Object.getPrototypeOf(object) ? fields : ["null", ...Object.entries(fields).flat()];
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

/**
 * A value in devalue's format, ready for `JSON.stringify`. An instance of a class becomes what `reduce` or else JSON
 * would make of it. Throws a `CacheError` that names the path to whatever cannot be stored.
 */
export function flatten(root: unknown, maxDepth: number, reduce?: Reducer): unknown {
  const parts: unknown[] = [];
  const positions = new Map<unknown, number>();

  /** The position is taken before the part is made, so that a member can refer back to it. */
  function add(value: unknown, makePart: () => unknown): number {
    const position = parts.push(null) - 1;
    positions.set(value, position);
    parts[position] = makePart();
    return position;
  }

  function place(value: unknown, path: string, depth: number): number {
    const known = fixedPosition(value) ?? positions.get(value);
    if (known !== undefined) return known;
    if (typeof value === "bigint") return add(value, () => ["BigInt", `${value}`]);
    if (Object(value) !== value && typeof value !== "symbol") return add(value, () => value);

    const kind = kindOf(value);
    if (typeof value !== "object" || !value || kind === "Symbol" || kind === "Promise") {
      throw failure("unserializable", `Cannot store the ${kind.toLowerCase()} at ${path}`);
    }
    const prototype = Object.getPrototypeOf(value);
    const isInstance = prototype && prototype !== Object.prototype && prototype !== Array.prototype;
    const custom = isInstance && reduce?.(value);
    const member: Member = (inner, step = "") => place(inner, path + step, depth + 1);
    if (!custom && LEAF.test(kind)) return add(value, () => leafPart(value, kind, member));
    if (depth >= maxDepth) throw failure("limit", `A value may be nested ${MAX_DEPTH} deep at most`);

    // The list around a custom type's data, here and for a `Buffer`, is no level of the user's value.
    const sameLevel: Member = (inner) => place(inner, path, depth);
    if (custom) {
      // A reader needs the data before it can make the instance, so the data must not refer back to it. Without
      // a known position, a cycle runs into the limit on depth.
      const position = add({}, () => [custom.name, sameLevel([custom.data])]);
      positions.set(value, position);
      return position;
    }
    if (ArrayBuffer.isView(value)) return add(value, () => viewPart(value, kind, sameLevel));
    if (kind === "Map" || kind === "Set")
      return add(value, () => collectionPart(value as Set<unknown>, kind, member));

    const { toJSON } = value as { toJSON?: unknown };
    const json = typeof toJSON === "function" ? toJSON.call(value) : value;
    if (json !== value) {
      const position = member(json);
      positions.set(value, position);
      return position;
    }
    if (isInstance && isOpaque(value, kind)) {
      const name = kind === "Object" ? "stream or iterator" : kind;
      throw failure("unserializable", `Cannot store the ${name} at ${path}. Store plain data taken from it`);
    }
    return add(value, () => (Array.isArray(value) ? arrayPart(value, member) : objectPart(value, member)));
  }

  const position = place(root, "value", 0);
  return position < 0 ? position : parts;
}
