/** A pointer, and a share of what a small value or a property's name takes. */
const BYTES_PER_MEMBER = 16;
/** The most that an engine uses. Whether a text is held in one byte a character cannot be seen. */
const BYTES_PER_CHARACTER = 2;
/** An empty object or array. Only the quick estimate counts it: what `maxBytes` refuses must not change. */
const BYTES_PER_OBJECT = 48;

/** The quick estimate reads up to `WIDE_SAMPLE` members of each object, until it has read this many. */
const THOROUGH_STEPS = 1024;
const WIDE_SAMPLE = 256;
/** From then on it reads so many of each. They are mostly rows of one list, so their errors cancel out. */
const NARROW_SAMPLE = 8;
/** After this many members it stops, which takes a few milliseconds, and guesses that it saw a quarter. */
const MOST_STEPS = 50_000;
const UNSEEN_FACTOR = 4;

/**
 * Roughly the bytes that a value takes. It never throws and calls no getter of the value.
 *
 * @param isQuick Bounds the work on a large value, by reading only evenly spaced members of long lists.
 */
export function estimateBytes(value: unknown, isQuick?: boolean): number {
  /** Each object that was found, and how many objects like it a sample lets it stand for. */
  let found: Map<object, number> | undefined;
  let bytes = 0;
  let steps = 0;
  let objects = 0;

  const count = (member: unknown, weight: number) => {
    bytes += weight * BYTES_PER_MEMBER;
    if (typeof member === "string") bytes += weight * member.length * BYTES_PER_CHARACTER;
    else if (member && typeof member === "object" && !found?.has(member)) {
      found ??= new Map();
      found.set(member, weight);
    }
  };

  count(value, 1);
  // The loop also reaches the objects that are found on the way.
  for (const [object, weight] of found ?? []) {
    if (isQuick && steps > MOST_STEPS) return bytes * UNSEEN_FACTOR;
    if (isQuick) bytes += weight * BYTES_PER_OBJECT;
    objects++;
    try {
      if (ArrayBuffer.isView(object) || object instanceof ArrayBuffer) {
        bytes += weight * object.byteLength;
        continue;
      }
      if (isQuick && Symbol.toStringTag in object && object instanceof Blob) bytes += weight * object.size;
      const list = object instanceof Map || object instanceof Set ? [...object] : object;
      const names = isQuick && Array.isArray(list) ? undefined : Object.keys(list);
      const { length } = names ?? (list as unknown[]);
      const stride = isQuick ? Math.ceil(length / (steps < THOROUGH_STEPS ? WIDE_SAMPLE : NARROW_SAMPLE)) : 1;
      // Each row of a list starts at another member, so that no field is missed in all of them.
      for (let at = objects % stride; at < length; at += stride, steps++) {
        const member = names
          ? Object.getOwnPropertyDescriptor(list, names[at] as string)?.value
          : (list as unknown[])[at];
        count(member, weight * stride);
      }
    } catch {
      // A proxy may refuse to be read. The rest of the value still counts.
    }
  }
  return bytes;
}
