import { toBase64 } from "../../stores/base/bytes.ts";
import { failure } from "../contract/error.ts";

// A value as text that equal values share, and no others. It is part of a stored format: see memo-key.ts.
//
//   "text"  1  -0  1n  true  null  undefined  [1,2]  {"a":1}
//   Date(0)  Map(1:2)  Set(1,2)  RegExp("/a/g")  URL("https://…")  Uint8Array(<base64>)
//
// Every string is quoted and every bracket closed, so the text can be read in one way only.
// The members of objects, Maps and Sets are sorted by their text, unless their order is part of the key.

const MAX_DEPTH = 500;

/** `owner` names the memoized function in errors, and `ordered` is its option. */
type KeyRules = { owner: string; ordered: boolean };

/** Also true of an object from another realm, or with an empty prototype, as query parsers make them. */
function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  if (!prototype || prototype === Object.prototype) return true;
  return !Object.getPrototypeOf(prototype) && !Object.keys(prototype).length;
}

/**
 * The text of `value`. What may hold more than the text would show is refused, in an error that
 * gives its `path`: two calls that differ only there would share an entry.
 */
export function textOf(value: unknown, path: string, rules: KeyRules, parents: unknown[] = []): string {
  const { owner, ordered } = rules;
  const arranged = (members: string[]) => (ordered ? members : members.sort());
  const refuse = (what: string): never => {
    throw failure(
      "invalid_argument",
      `${owner} cannot make a key of ${path}, ${what}. Let its key option give plain data`,
    );
  };
  const type = typeof value;
  if (type === "string") return JSON.stringify(value);
  if (type === "bigint") return `${value}n`;
  if (type === "function" || type === "symbol") refuse(`a ${type}`);
  if (!value || typeof value !== "object") return Object.is(value, -0) ? "-0" : `${value}`;
  if (parents.includes(value)) refuse("which contains itself");
  if (parents.length >= MAX_DEPTH) refuse(`which is nested over ${MAX_DEPTH} deep`);

  const lineage = [...parents, value];
  const inner = (member: unknown, step = "[…]") => textOf(member, path + step, rules, lineage);
  if (isPlain(value)) {
    const members = Reflect.ownKeys(value).map((name) =>
      typeof name === "string"
        ? `${JSON.stringify(name)}:${inner(value[name as never], `.${name}`)}`
        : refuse("which has a symbol as a property name"),
    );
    return `{${arranged(members)}}`;
  }

  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (ArrayBuffer.isView(value))
    return `${kind}(${toBase64(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))})`;
  // By name, so that a built-in of another realm passes, and a subclass does not.
  const className = value.constructor?.name;
  switch (className === kind && kind) {
    case "Array": {
      const list = value as unknown[];
      if (Object.keys(list).length !== list.length) refuse("an array with holes or properties");
      return `[${list.map((member, at) => inner(member, `[${at}]`))}]`;
    }
    case "Map":
      return `Map(${arranged([...(value as Map<unknown, unknown>)].map(([key, member]) => `${inner(key)}:${inner(member)}`))})`;
    case "Set":
      return `Set(${arranged([...(value as Set<unknown>)].map((member) => inner(member)))})`;
    case "Date":
      return `Date(${+value})`;
    case "ArrayBuffer":
      return `${kind}(${toBase64(new Uint8Array(value as ArrayBuffer))})`;
    case "RegExp":
    case "URL":
    case "URLSearchParams":
      return `${kind}(${JSON.stringify(`${value}`)})`;
    default:
      return refuse(`an instance of ${className || "a class"}`);
  }
}
