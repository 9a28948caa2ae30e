import { type CacheError, failure } from "../../contract/error.ts";
import { IS_WORKERS } from "../context.ts";

// On Workers, a body, a stream or a socket belongs to the request that made it, and any other request that touches
// it gets "Cannot perform I/O on behalf of a different request". A value that holds one must not be kept or shared.

/** How many objects of a value are looked at, nearest first. Such members sit near the top, and values can be huge. */
const MAX_OBJECTS_SEARCHED = 100;

/** The error for a value that no other request could use, or `undefined` if it is an ordinary one. */
export function requestBoundFailure(value: unknown, key: string): CacheError | undefined {
  if (!IS_WORKERS || !holdsRequestBoundObject(value)) return undefined;
  const message =
    "The value is not kept, because a Response, stream or socket in it belongs to this request. Cache what you read from it, such as await response.text()";
  return failure("unserializable", message, key);
}

function holdsRequestBoundObject(value: unknown): boolean {
  const objects = [value];
  try {
    for (const object of objects) {
      if (!object || typeof object !== "object" || ArrayBuffer.isView(object)) continue;
      if (isRequestBound(object)) return true;
      for (const member of object instanceof Map || object instanceof Set
        ? object.values()
        : Object.values(object)) {
        if (objects.length >= MAX_OBJECTS_SEARCHED) break;
        if (member && typeof member === "object") objects.push(member);
      }
    }
  } catch {
    // A getter that throws is no reason to refuse a value.
  }
  return false;
}

function isRequestBound(object: object): boolean {
  const type = Object.prototype.toString.call(object);
  if (/(Stream|Socket|AbortSignal|AbortController)]$/.test(type)) return true;
  // A `Response`, a `Request` and an object from R2 all keep their stream in `body`.
  return type !== "[object Object]" && (object as { body?: unknown }).body instanceof ReadableStream;
}
