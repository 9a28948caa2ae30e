import type { LogPosition } from "../../contract/envelope.ts";
import type { Computed } from "../../engine/index.ts";
import type { EntryType } from "./types.ts";

/** The version of `Stored`. A value of another version is a miss. */
export const FORMAT = 1;

const TAGS_HEADER = "x-next-cache-tags";

/** The members of OpenNext's values that are looked at here. All the others are kept as they are. */
export interface Data {
  /** In seconds. A page from the build has neither. */
  revalidate?: number | false;
  expire?: number;
  /** Of `"use cache"`, and of a `fetch` from the build. */
  tags?: string[];
  /** Of `"use cache"`: when the function was called. */
  timestamp?: number;
  /** Of a `fetch`. The `url` of an `unstable_cache` is empty. */
  data?: { url?: string };
  html?: string;
  meta?: { headers?: Record<string, unknown> };
}

/** The value of an entry. The names of the members are a stored format. */
export interface Stored {
  format: typeof FORMAT;
  /** In epoch milliseconds. */
  storedAt: number;
  /** Where the log stood before the value was computed. It is empty for a value from the build. */
  since: LogPosition;
  data: Data;
  isFromBuild?: true;
}

export function isReadable(stored: Stored | undefined): stored is Stored {
  return stored?.format === FORMAT && typeof stored.storedAt === "number" && !!stored.since && !!stored.data;
}

/** Both parts come from users, so the length shows where the build's id ends. */
export const keyOf = (buildId: string, type: EntryType, hostKey: string): string =>
  `${buildId.length}:${buildId}:${type}:${hostKey}`;

/** When a period of Next.js ends. One that is `false` or missing never does. */
export const endOf = (start: number, seconds: number | false | undefined): number =>
  typeof seconds === "number" ? start + seconds * 1000 : Infinity;

export function entryOf(stored: Stored): Computed<Stored> {
  const { revalidate, expire, timestamp = stored.storedAt, tags = [], meta } = stored.data;
  const header = meta?.headers?.[TAGS_HEADER];
  return {
    value: stored,
    tags: typeof header === "string" ? header.split(",") : tags,
    freshUntil: endOf(timestamp, revalidate),
    staleUntil: endOf(timestamp, expire),
  };
}

/** The entry for a value that Next.js has just computed, and began to compute at `since`. */
export function newEntry(given: Data, { epoch, seq }: LogPosition): Computed<Stored> {
  // OpenNext's values are JSON. The copy is what a shared tier would give back, and Next.js cannot change it.
  const data: Data = JSON.parse(JSON.stringify(given));
  return entryOf({ format: FORMAT, storedAt: Date.now(), since: { epoch, seq }, data });
}

/** Next.js changes the headers of a value that it is given, and the one in memory serves other requests too. */
export const copyOf = (data: Data): Data =>
  data.meta ? { ...data, meta: structuredClone(data.meta) } : { ...data };
