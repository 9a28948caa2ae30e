import { digest } from "../../stores/base/bytes.ts";
import { membersOf } from "./fields.ts";

/** The parts of a request that a response depends on, by lower-case name. */
export interface Vary {
  headers: string[];
  cookies: string[];
  /** `null` for the whole query. */
  query: string[] | null;
}

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/**
 * Reads `Vary` and `Cache-Vary`. It gives `null` for a response that varies on nothing, `"*"` for one
 * that no request could be matched with, and `"invalid"` for a `Cache-Vary` that it cannot read.
 */
export function varyOf(fields: Headers): Vary | null | "*" | "invalid" {
  const headers = membersOf(fields.get("vary")?.toLowerCase() ?? null);
  const cookies: string[] = [];
  let query: string[] | null = null;
  for (const member of membersOf(fields.get("cache-vary")?.toLowerCase() ?? null)) {
    const [, kind, list = ""] = /^(header|cookie|query)=([^\s";=]*)$/.exec(member) ?? [];
    const names = list ? list.split("|") : [];
    const areTokens = names.length > 0 && names.every((name) => TOKEN.test(name));
    if (kind === "query") query = [...(query ?? []), ...names];
    else if (kind === "header" && areTokens) headers.push(...names);
    else if (kind === "cookie" && areTokens) cookies.push(...names);
    else return "invalid";
  }
  if (headers.some((name) => name === "*" || !TOKEN.test(name))) return "*";
  // An encoded body is of no use to a client that did not ask for it, whether or not `Vary` says so.
  if (fields.has("content-encoding")) headers.push("accept-encoding");
  if (!headers.length && !cookies.length && !query) return null;
  return { headers: sortedSet(headers), cookies: sortedSet(cookies), query: query && sortedSet(query) };
}

const sortedSet = (names: string[]) => [...new Set(names)].sort();

/** The names that some server might read in a `name=value` pair: `a`, `A`, `%61`, `a[]` and `x=1;a` all have `a`. */
function namesIn(pair: string): string[] {
  // `URLSearchParams` does the decoding, because `decodeURIComponent` refuses the whole pair for one bad escape.
  const [text = ""] = new URLSearchParams(`=${pair.replaceAll("&", ";")}`).values();
  return text
    .toLowerCase()
    .split(/[\s;,]/)
    .map((part) => part.replace(/[=[].*/s, ""));
}

/**
 * The pairs that have one of `names`, as they were spelled. It takes one too many rather than one too
 * few: a pair that the handler reads and the key lacks would give one user's response to the rest.
 */
function pairsNamed(pairs: string[], names: string[]): string[] {
  const named = pairs.map(namesIn);
  return names.flatMap((name) => {
    const [wanted] = namesIn(name) as [string];
    return pairs.filter((_, at) => named[at]?.includes(wanted));
  });
}

/** The part of a query, such as `?a=1&b=2`, that `names` select. */
export function narrowed(query: string, names: string[]): string {
  const pairs = pairsNamed(query.slice(1).split("&"), names);
  return pairs.length ? `?${pairs.join("&")}` : "";
}

/** The headers that only state a preference, and so can never be a credential. */
const NEGOTIATION = /^accept(-(charset|encoding|language))?$/;

function fieldOf(headers: Headers, name: string): string | null {
  const value = headers.get(name);
  // Case and spaces mean nothing in a list of charsets, encodings or languages. Its order does, since servers take the
  // first of equals. `Accept` stays as it is, because the parameters of a media type may be case-sensitive.
  const isPlainList = name !== "accept" && NEGOTIATION.test(name);
  return value && isPlainList ? value.toLowerCase().replace(/[ \t]/g, "") : value;
}

/** What `vary` picks from a request, as text. Whatever may be a credential is there only as a digest. */
export function variantOf(vary: Vary, headers: Headers, query: string): string | Promise<string> {
  const picked: unknown[] = vary.headers.map((name) => fieldOf(headers, name));
  picked.push(vary.query ? narrowed(query, vary.query) : query);
  if (vary.cookies.length) {
    const pairs = (headers.get("cookie") ?? "").split(";").map((pair) => pair.trim());
    picked.push(pairsNamed(pairs, vary.cookies));
  }
  const text = JSON.stringify(picked);
  const mayHoldCredential = vary.cookies.length > 0 || !vary.headers.every((name) => NEGOTIATION.test(name));
  return mayHoldCredential ? digest(text) : text;
}
