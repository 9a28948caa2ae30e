import { assertOption, CacheError, failure } from "../../src/contract/error.ts";
import { exceeds, fromBase64, isFragile, toBase64 } from "./bytes.ts";
import { defaultCodec } from "./default-codec.ts";

/** Turns values into text or bytes, and back. Either function throws on what it cannot handle. */
export interface Codec<TEncoded extends string | Uint8Array = string | Uint8Array> {
  /** Stored with every value, to pick the codec that reads it. Letters, digits, `_`, `.` and `-`. */
  id: string;
  encode(value: unknown): TEncoded;
  /** Gets what `encode` gave: text for text, bytes for bytes. */
  decode(encoded: TEncoded): unknown;
}

/** The option of everything that serializes values. */
export interface CodecOptions {
  /** How values are serialized. With a list, the first writes and any reads. Default: `defaultCodec`. */
  codec?: Codec | readonly Codec[] | undefined;
}

export type Codecs = readonly [Codec, ...Codec[]];

/** The most that a value may take once encoded or decompressed. */
export const MAX_ENCODED_BYTES = 64 * 2 ** 20;

/** Checks the `codec` option. */
export function codecsOf({ codec }: CodecOptions): Codecs {
  if (!codec) return [defaultCodec];
  const codecs: (Partial<Codec> | undefined)[] = [codec].flat();
  assertOption(
    codecs.length && codecs.every((each) => each?.encode && each.decode && /^[\w.-]+$/.test(each.id ?? "")),
    "codec",
    "{ id, encode, decode } with a word as its id, or a list of those",
  );
  return codecs as unknown as Codecs;
}

/**
 * A value as text that any backend keeps whole: `<codec id>|<form><length>|<body>`. The form is `t`
 * for text, `q` for text quoted as JSON and `b` for bytes in base64. Throws a `CacheError`.
 */
export function encodeValue(value: unknown, [codec]: Codecs): string {
  try {
    const encoded = codec.encode(value);
    // Anything else, such as an async codec's promise, would be stored as no bytes at all.
    assertOption(
      typeof encoded === "string" || encoded.subarray,
      "What encode gives",
      "text or a Uint8Array",
    );
    const [form, body] =
      typeof encoded !== "string"
        ? ["b", toBase64(encoded)]
        : codec !== defaultCodec && isFragile(encoded)
          ? ["q", JSON.stringify(encoded)]
          : ["t", encoded];
    if (exceeds(body, MAX_ENCODED_BYTES)) throw failure("limit", "A value may take 64 MiB at most");
    return `${codec.id}|${form}${body.length}|${body}`;
  } catch (thrown) {
    throw thrown instanceof CacheError
      ? thrown
      : failure("unserializable", `The ${codec.id} codec refused the value; see cause`, "", "cache", thrown);
  }
}

/** The value in a text from `encodeValue`. Throws if it is cut short, damaged or of an unknown codec. */
export function decodeValue(text: string, codecs: Codecs): unknown {
  const [head = "", id, form, length] = /^([\w.-]+)\|([tqb])(\d+)\|/.exec(text) ?? [];
  const body = text.slice(head.length);
  const codec = codecs.find((each) => each.id === id);
  if (!codec || body.length !== Number(length)) throw new SyntaxError("Unreadable payload");
  return codec.decode(form === "t" ? body : form === "q" ? JSON.parse(body) : fromBase64(body));
}
