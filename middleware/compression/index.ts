import { assertOption, CacheError } from "../../src/contract/error.ts";
import type { Entry } from "../../src/contract/store.ts";
import { exceeds, fromBase64, toBase64, utf8 } from "../../stores/base/bytes.ts";
import {
  type CodecOptions,
  type Codecs,
  codecsOf,
  decodeValue,
  encodeValue,
  MAX_ENCODED_BYTES,
} from "../../stores/base/codec.ts";
import { convert, withValue } from "../convert.ts";
import { type Wrapper, wrapper } from "../wrap.ts";
import { compressor, deflate, inflate } from "./streams.ts";

/** The options of `withCompression`. */
export interface CompressionOptions extends CodecOptions {
  /** Values that take more bytes than this once encoded are compressed. Default: 1,024. */
  threshold?: number | undefined;
  /**
   * With `"brotli"`, a runtime that lacks it writes gzip and takes brotli entries for misses. gzip is
   * always read, brotli only with this setting. Default: `"gzip"`.
   */
  format?: "gzip" | "brotli" | undefined;
  /** The most that a value may inflate to. Larger ones are stored as they are. Default and most: 64 MiB. */
  maxBytes?: number | undefined;
}

type Settings = { threshold: number; format: string; maxBytes: number; codecs: Codecs };

/**
 * A compressed value. It looks like an envelope of a version that the cache does not read, so code
 * without this wrapper has a miss, not a wrong value. A later format takes the next negative number.
 */
type Packed = { $cairn: typeof PACKED; format: string; value: unknown };
const PACKED = -1;
/** About what the fields around the base64 take. */
const OVERHEAD = 40;

const isPacked = (value: unknown): value is Packed => (value as Packed | undefined)?.$cairn === PACKED;

/** The encoded value, unless it cannot be encoded: then it is for the inner store to keep or refuse. */
function encoded(value: unknown, codecs: Codecs): string {
  try {
    return encodeValue(value, codecs);
  } catch {
    return "";
  }
}

async function pack(entry: Entry<unknown>, { threshold, format, maxBytes, codecs }: Settings) {
  const packed = (format: string, value: unknown) => withValue(entry, { $cairn: PACKED, format, value });
  // Else a read would take it for this wrapper's own.
  if (isPacked(entry.value)) return packed("none", entry.value);

  const text = encoded(entry.value, codecs);
  if (!exceeds(text, threshold) || exceeds(text, maxBytes)) return entry;
  for (const each of [format, "gzip"]) {
    const stream = compressor(each);
    if (!stream) continue;
    const bytes = utf8(text);
    const base64 = toBase64(await deflate(stream, bytes));
    return base64.length + OVERHEAD < bytes.length ? packed(each, base64) : entry;
  }
  return entry;
}

async function unpack(entry: Entry<unknown>, settings: Settings) {
  if (!isPacked(entry.value)) return entry;
  const { format, value } = entry.value;
  if (format === "none") return withValue(entry, value);
  // brotli has no useful bound on its ratio, so nobody inflates it who did not ask for it.
  if (format !== "gzip" && format !== settings.format) return undefined;
  try {
    const text = await inflate(format, fromBase64(value as string), settings.maxBytes);
    return withValue(entry, decodeValue(text, settings.codecs));
  } catch (thrown) {
    if (thrown instanceof CacheError) throw thrown;
    // It is damaged, or this runtime lacks the format.
    return undefined;
  }
}

/**
 * Compresses large values. Ciphertext does not compress, so with encryption this goes on the outside.
 * A runtime without `CompressionStream` stores values as they are, and takes compressed ones for misses.
 *
 * @example
 * const store = withCompression().wrap(encryption.wrap(redis));
 */
export function withCompression(options: CompressionOptions = {}): Wrapper {
  const { threshold = 1024, format = "gzip", maxBytes = MAX_ENCODED_BYTES } = options;
  assertOption(typeof threshold === "number" && threshold >= 0, "threshold", "a number of bytes, 0 or more");
  assertOption(format === "gzip" || format === "brotli", "format", '"gzip" or "brotli"');
  assertOption(
    typeof maxBytes === "number" && maxBytes >= 1 && maxBytes <= MAX_ENCODED_BYTES,
    "maxBytes",
    "a number of bytes, from 1 to 64 MiB",
  );
  const settings = { threshold, format, maxBytes, codecs: codecsOf(options) };
  const conversion = {
    save: (entry: Entry<unknown>) => pack(entry, settings),
    restore: (entry: Entry<unknown>) => unpack(entry, settings),
  };
  return wrapper((store) => convert(store, conversion));
}
