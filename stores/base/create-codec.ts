import { assertOption } from "../../src/contract/error.ts";
import type { Codec } from "./codec.ts";
import { type CodecType, decodeWith, defaultCodec, encodeWith } from "./default-codec.ts";

/** Goes before the name of a user's type. It holds the format's version, and keeps the name apart from devalue's own. */
const STORED_NAME_PREFIX = "type.1.";

/**
 * The default codec, plus classes that come back as themselves. A type's name is stored with each instance,
 * and for a reader that lacks the name the entry is a miss.
 *
 * @example
 * const codec = createCodec({
 *   types: { Decimal: { is: Decimal.isDecimal, encode: String, decode: (text: string) => new Decimal(text) } },
 * });
 * const store = new RedisStore({ redis, codec });
 */
export function createCodec<TInstances extends Record<string, unknown>>(options: {
  types: { [TName in keyof TInstances]: CodecType<TInstances[TName]> };
}): Codec<string> {
  const given: Record<string, CodecType> = options?.types;
  assertOption(
    given && typeof given === "object" && !Array.isArray(given),
    "types",
    "an object of types by name",
  );
  const types = Object.entries(given).map(([name, type]): [string, CodecType] => {
    assertOption(/^[\w.-]+$/.test(name), "the name of a type", "made of letters, digits, _, . and -");
    const isWhole = [type?.is, type?.encode, type?.decode].every((member) => typeof member === "function");
    assertOption(isWhole, `types.${name}`, "{ is, encode, decode }, each a function");
    return [STORED_NAME_PREFIX + name, type];
  });
  return {
    id: defaultCodec.id,
    encode: (value) => encodeWith(types, value),
    decode: (text) => decodeWith(types, text),
  };
}
