import { chunks } from "../../src/contract/chunks.ts";
import type { CacheError } from "../../src/contract/error.ts";
import { utf8 } from "./bytes.ts";
import { settle } from "./settle.ts";

/** What a protocol adds to each item of a bulk call, generously: quotes, type tags, deadlines. */
const OVERHEAD_BYTES = 200;

/** The bytes that a text takes as UTF-8. */
export const byteLength = (text: string): number =>
  /[^\0-\x7f]/.test(text) ? utf8(text).length : text.length;

/** Cuts a list into batches of at most `maxBytes`, in order. A larger item gets a batch to itself. */
export function batchesByBytes<T>(items: T[], maxBytes: number, bytesOf: (item: T) => number): T[][] {
  if (items.length === 1) return [items];
  const batches: T[][] = [];
  let room = 0;
  for (const item of items) {
    const bytes = bytesOf(item) + OVERHEAD_BYTES;
    if (bytes > room) {
      batches.push([]);
      room = maxBytes;
    }
    batches.at(-1)?.push(item);
    room -= bytes;
  }
  return batches;
}

/**
 * Runs `call` on all items, and on each half in turn if it fails with the code `limit`. That is for sizes which
 * nobody can tell beforehand. One item that is too large by itself does not keep the others out.
 */
export async function inHalves<TItem, TAnswer>(
  items: TItem[],
  call: (items: TItem[]) => Promise<TAnswer[]>,
): Promise<TAnswer[]> {
  try {
    return await call(items);
  } catch (thrown) {
    if ((thrown as CacheError)?.code !== "limit" || items.length < 2) throw thrown;
    const halves = chunks(items, Math.ceil(items.length / 2));
    return (await settle(halves.map((half) => inHalves(half, call)))).flat();
  }
}
