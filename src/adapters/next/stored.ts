import type { Computed } from "../../engine/index.ts";
import type { CacheControl, NextValue } from "./types.ts";

// What `cacheHandler` stores. docs/internals/frameworks.md describes the format.

export const FORMAT = 1;
export const TAGS_HEADER = "x-next-cache-tags";

export interface StoredValue {
  format: typeof FORMAT;
  /** In epoch milliseconds. */
  storedAt: number;
  data: NextValue | null;
  /** Absent for the data of a `fetch`, where each reader has its own `revalidate`. */
  cacheControl?: CacheControl | undefined;
  /** Only in memory, since every server has the build. */
  isFromBuild?: true;
}

const BYTE_MEMBERS = ["body", "buffer", "rscData"] as const;

/** Whether this release can serve a value. A store that keeps only JSON gives back no bytes and no `Map`. */
export function isReadable(stored: StoredValue | undefined): boolean {
  if (stored?.format !== FORMAT) return false;
  const { data } = stored;
  if (!data) return data === null;
  const hasBytes = BYTE_MEMBERS.every((member) => !data[member] || ArrayBuffer.isView(data[member]));
  return hasBytes && (!data.segmentData || typeof data.segmentData.get === "function");
}

const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

/** A copy of a value with its bytes as `Buffer`s, which Next.js expects and a codec need not give back. */
export function withBuffers(data: NextValue): NextValue {
  const copy = { ...data };
  for (const member of BYTE_MEMBERS) {
    const bytes = data[member];
    if (bytes) copy[member] = asBuffer(bytes);
  }
  if (data.segmentData) {
    copy.segmentData = new Map([...data.segmentData].map(([path, bytes]) => [path, asBuffer(bytes)]));
  }
  return copy;
}

/** The end of a window of Next.js, which has none if it is `false` or left out. */
export const endOf = (start: number, seconds: number | false | undefined): number =>
  typeof seconds === "number" ? start + seconds * 1000 : Infinity;

/** The entry for a page, a route handler's response or an image. */
export function responseEntry(value: StoredValue): Computed<StoredValue> {
  const { storedAt, data, cacheControl } = value;
  const tags = data?.headers?.[TAGS_HEADER];
  return {
    value,
    tags: typeof tags === "string" && tags ? tags.split(",") : [],
    freshUntil: endOf(storedAt, cacheControl?.revalidate),
    staleUntil: endOf(storedAt, cacheControl?.expire),
  };
}
