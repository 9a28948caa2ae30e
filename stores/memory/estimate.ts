/*
 * Two estimates of a value's bytes. The full one decides what a user's `maxBytes` refuses, so it must
 * never grow. The quick one protects the heap: it samples large values, and it also counts each object,
 * the names of properties, a `Blob`, and the buffer behind a view.
 */

/** A pointer, and a share of what a small value takes. */
const BYTES_PER_MEMBER = 16;
/** The most that an engine uses. Whether a text is held in one byte a character cannot be seen. */
const BYTES_PER_CHARACTER = 2;
/** An empty object or array. */
const BYTES_PER_OBJECT = 48;

/** The quick estimate reads up to `WIDE_SAMPLE` members of each object, until it has read this many. */
const THOROUGH_STEPS = 1024;
const WIDE_SAMPLE = 256;
/** From then on it reads so many of each. They are mostly rows of one list, so their errors cancel out. */
const NARROW_SAMPLE = 8;
/** After this many members it stops, which takes a few milliseconds, and guesses that it saw a quarter. */
const MOST_STEPS = 50_000;
const UNSEEN_FACTOR = 4;

/** A value with no more members than this is measured without keeping track of its objects. */
const SMALL_VALUE_STEPS = 64;

const textBytes = (member: unknown) => (typeof member === "string" ? member.length * BYTES_PER_CHARACTER : 0);
/** A getter may throw, or start a query, so it is not called. */
const dataAt = (object: object, name: string): unknown =>
  Object.getOwnPropertyDescriptor(object, name)?.value;

let smallSteps = 0;

/** The quick estimate of a few plain objects and arrays, at about half its cost. `NaN` for anything else. */
function smallValueBytes(value: unknown): number {
  if (++smallSteps > SMALL_VALUE_STEPS) return Number.NaN;
  if (!value || typeof value !== "object") return BYTES_PER_MEMBER + textBytes(value);
  let bytes = BYTES_PER_MEMBER + BYTES_PER_OBJECT;
  if (Array.isArray(value)) {
    for (let at = 0; bytes && at < value.length; at++) bytes += smallValueBytes(value[at]);
  } else if (Object.getPrototypeOf(value) === Object.prototype) {
    for (const name in value) bytes &&= bytes + name.length + smallValueBytes(dataAt(value, name));
  } else return Number.NaN;
  return bytes;
}

/** Roughly the bytes that a value takes, for a bounded amount of work. It never throws. */
export function estimateQuickly(value: unknown): number {
  smallSteps = 0;
  try {
    return smallValueBytes(value) || estimateBytes(value, true);
  } catch {
    return estimateBytes(value, true);
  }
}

/**
 * Roughly the bytes that a value takes. It never throws and calls no getter of the value.
 *
 * @param isQuick Bounds the work on a large value, by reading only evenly spaced members of long lists.
 */
export function estimateBytes(value: unknown, isQuick?: boolean): number {
  /** Each object that was found, and how many objects like it a sample lets it stand for. */
  const found = new Map<object, number>();
  let bytes = 0;
  let steps = 0;
  let objects = 0;

  const count = (member: unknown, weight: number) => {
    bytes += weight * (BYTES_PER_MEMBER + textBytes(member));
    if (member && typeof member === "object" && !found.has(member)) found.set(member, weight);
  };

  count(value, 1);
  // The loop also reaches the objects that are found on the way.
  for (const [object, weight] of found) {
    if (isQuick && steps > MOST_STEPS) return bytes * UNSEEN_FACTOR;
    if (isQuick) bytes += weight * BYTES_PER_OBJECT;
    objects++;
    try {
      if (ArrayBuffer.isView(object) || object instanceof ArrayBuffer) {
        bytes += weight * object.byteLength;
        // A view keeps all of its buffer alive.
        const { buffer } = object as ArrayBufferView;
        if (isQuick && buffer?.byteLength > object.byteLength) count(buffer, 1);
        continue;
      }
      // Node loads a module when `Blob` is first named, so plain objects are told apart before that.
      if (isQuick && Symbol.toStringTag in object && object instanceof Blob) bytes += weight * object.size;
      const list = object instanceof Map || object instanceof Set ? [...object] : object;
      const names = isQuick && Array.isArray(list) ? undefined : Object.keys(list);
      const { length } = names ?? (list as unknown[]);
      const stride = isQuick ? Math.ceil(length / (steps < THOROUGH_STEPS ? WIDE_SAMPLE : NARROW_SAMPLE)) : 1;
      // Each row of a list starts at another member, so that no field is missed in all of them.
      for (let at = objects % stride; at < length; at += stride, steps++) {
        const name = names?.[at];
        if (isQuick && name) bytes += weight * stride * name.length;
        count(name === undefined ? (list as unknown[])[at] : dataAt(list, name), weight * stride);
      }
    } catch {
      // A proxy may refuse to be read. The rest of the value still counts.
    }
  }
  return bytes;
}
