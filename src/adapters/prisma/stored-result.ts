import { fromBase64, toBase64 } from "../../../stores/base/bytes.ts";
import { failure } from "../../contract/error.ts";
import { isDecimal } from "./internals.ts";

// A result is stored as one string, which every codec keeps whole, and from which each caller gets a copy of its own.
// The string is the JSON of `{ format: 1, loadedAt, data }`. A value that JSON cannot hold is written as a string of
// `$`, a letter for its type, and its text. A string that starts with `$` by itself gets a second one.

const FORMAT = 1;
const MARK = "$";

export interface StoredResult {
  /** When the database was asked, in epoch milliseconds. */
  loadedAt: number;
  data: unknown;
}

export const encodeResult = ({ loadedAt, data }: StoredResult): string =>
  JSON.stringify({ format: FORMAT, loadedAt, data: toJson(data) });

/** Gives nothing for what this release cannot read. */
export function decodeResult(text: unknown, decimalOf: (text: string) => unknown): StoredResult | undefined {
  try {
    const { format, loadedAt, data } = JSON.parse(text as string);
    return format === FORMAT ? { loadedAt, data: fromJson(data, decimalOf) } : undefined;
  } catch {
    return undefined;
  }
}

function toJson(value: unknown): unknown {
  if (typeof value === "string") return value.startsWith(MARK) ? MARK + value : value;
  if (typeof value === "bigint") return `${MARK}i${value}`;
  if (value === undefined) return `${MARK}u`;
  if (Object.is(value, -0)) return `${MARK}n-0`;
  if (typeof value === "number" && !Number.isFinite(value)) return `${MARK}n${value}`;
  if (typeof value !== "object" || !value) return value;

  if (Array.isArray(value)) return value.map(toJson);
  if (isDecimal(value)) return `${MARK}d${value.valueOf()}`;
  // By name, because a test runner or an edge runtime may run Prisma in another realm.
  const type = Object.prototype.toString.call(value);
  if (type === "[object Date]") return `${MARK}t${Number(value)}`;
  if (type === "[object Uint8Array]") return `${MARK}b${toBase64(value as Uint8Array)}`;
  if (type !== "[object Object]")
    throw failure("unserializable", `Cannot store the ${type} in a query's result`);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, toJson(member)]));
}

/** Changes what `JSON.parse` gave in place. That is several times as fast as a reviver. */
function fromJson(json: unknown, decimalOf: (text: string) => unknown): unknown {
  if (typeof json === "object" && json) {
    const members = json as Record<string, unknown>;
    for (const name of Object.keys(members)) members[name] = fromJson(members[name], decimalOf);
  }
  if (typeof json !== "string" || !json.startsWith(MARK)) return json;

  const text = json.slice(2);
  switch (json[1]) {
    case MARK:
      return MARK + text;
    case "i":
      return BigInt(text);
    case "u":
      return undefined;
    case "n":
      return Number(text);
    case "d":
      return decimalOf(text);
    case "t":
      return new Date(Number(text));
    case "b":
      return fromBase64(text);
    default:
      throw new SyntaxError("Unknown type in a stored result");
  }
}
