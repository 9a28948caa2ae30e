import { assertOption } from "../../src/contract/error.ts";
import type { Codec } from "./codec.ts";
import { decodeWith, defaultCodec, encodeWith, type Revivers } from "./default-codec.ts";
import type { Reducer } from "./flatten.ts";

/** A class that is stored under a name of its own, and comes back as itself. */
export interface CodecType<TInstance = unknown> {
  /** Whether an object is one of these. Plain objects and arrays are never asked about. */
  is(value: unknown): value is TInstance;
  /** What to store in its place: anything that the codec can store. */
  encode(value: TInstance): unknown;
  /** Gets what `encode` gave. Annotate the parameter with that type. */
  decode(data: unknown): TInstance;
}

/** Goes before the name of a user's type. It holds the format's version, and keeps the name apart from devalue's own. */
const STORED_NAME_PREFIX = "type.1.";

/**
 * The default codec, plus classes that come back as themselves. A type's name is stored with each instance,
 * and for a reader that lacks the name the entry is a miss.
 *
 * @example
 * const codec = createCodec({
 *   types: {
 *     Decimal: { is: Decimal.isDecimal, encode: (d) => d.toJSON(), decode: (text: string) => new Decimal(text) },
 *   },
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
  const types = Object.entries(given).map(([name, type]) => {
    assertOption(/^[\w.-]+$/.test(name), "the name of a type", "made of letters, digits, _, . and -");
    const isWhole = [type?.is, type?.encode, type?.decode].every((member) => typeof member === "function");
    assertOption(isWhole, `types.${name}`, "{ is, encode, decode }, each a function");
    return { name: STORED_NAME_PREFIX + name, type };
  });

  const reduce: Reducer = (instance) => {
    const found = types.find(({ type }) => type.is(instance));
    return found && { name: found.name, data: found.type.encode(instance) };
  };
  const revivers: Revivers = {};
  for (const { name, type } of types) revivers[name] = ([data]) => type.decode(data);
  return {
    id: defaultCodec.id,
    encode: (value) => encodeWith(value, reduce),
    decode: (text) => decodeWith(text, revivers),
  };
}
