import { toBase64 } from "../../../stores/base/bytes.ts";
import { isDecimal, specialNameOf } from "./internals.ts";

// The arguments of a query as text that two queries share only if they have the same result. It is part of a stored
// format. Every string is quoted and every bracket closed, so the text can be read in one way only:
//
//   "text"  1  1n  true  null  undefined  [1,2]  {"a":1}  Date(0)  Decimal(1.5)  Bytes(<base64>)  Prisma(DbNull)

/**
 * Where a value stands. The order of members is ignored among the arguments themselves and among the conditions of
 * their `where`. Anywhere else it may matter: in `orderBy`, in `select`, and in JSON, which SQLite compares as text.
 */
type Place = "arguments" | "conditions" | "elsewhere";

const COMBINATORS = ["AND", "OR", "NOT"];

function placeOfMember(place: Place, name: string): Place {
  if (place === "arguments" && name === "where") return "conditions";
  return place === "conditions" && COMBINATORS.includes(name) ? "conditions" : "elsewhere";
}

/** Gives nothing if the arguments hold a function, such as a `toJSON` method, whose meaning no text can show. */
export function textOfArguments(args: object): string | undefined {
  let isComplete = true;

  function textOf(value: unknown, place: Place): string {
    if (typeof value === "string") return JSON.stringify(value);
    if (typeof value === "bigint") return `${value}n`;
    if (typeof value === "function" || typeof value === "symbol") isComplete = false;
    if (typeof value !== "object" || !value) return String(value);
    if (Array.isArray(value)) return `[${Array.from(value, (member) => textOf(member, place))}]`;

    const scalar = textOfScalar(value);
    if (scalar) return scalar;
    if (typeof (value as { toJSON?: unknown }).toJSON === "function") isComplete = false;
    const members: string[] = [];
    // Prisma reads inherited members too.
    for (const name in value) {
      members.push(`${JSON.stringify(name)}:${textOf(value[name as never], placeOfMember(place, name))}`);
    }
    return `{${place === "elsewhere" ? members : members.sort()}}`;
  }

  const text = textOf(args, "arguments");
  return isComplete ? text : undefined;
}

/** The text of an object that Prisma takes for a single value. */
function textOfScalar(value: object): string | undefined {
  if (Object.prototype.toString.call(value) === "[object Date]") return `Date(${Number(value)})`;
  if (ArrayBuffer.isView(value)) {
    return `Bytes(${toBase64(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))})`;
  }
  if (isDecimal(value)) return `Decimal(${value.toFixed()})`;
  const special = specialNameOf(value);
  return special && `Prisma(${special})`;
}
