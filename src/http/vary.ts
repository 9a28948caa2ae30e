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
    if (kind === "query") query = [...(query ?? []), ...names];
    else if (!kind || !list || !names.every((name) => TOKEN.test(name))) return "invalid";
    else (kind === "header" ? headers : cookies).push(...names);
  }
  if (headers.some((name) => name === "*" || !TOKEN.test(name))) return "*";
  // An encoded body is of no use to a client that did not ask for it, whether or not `Vary` says so.
  if (fields.has("content-encoding")) headers.push("accept-encoding");
  const tidy = (names: string[]) => [...new Set(names)].sort();
  return headers.length || cookies.length || query
    ? { headers: tidy(headers), cookies: tidy(cookies), query: query && tidy(query) }
    : null;
}

/** The names that some server might read in a `name=value` pair: `a`, `A`, `%61`, `a[]` and `x=1;a` all have `a`. */
function namesIn(pair: string): string[] {
  // Not `decodeURIComponent`, which refuses the whole pair for one bad escape.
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
function pick(pairs: string[], names: string[]): string[] {
  const named = pairs.map(namesIn);
  return names.flatMap((name) => {
    const [wanted] = namesIn(name) as [string];
    return pairs.filter((_, at) => named[at]?.includes(wanted));
  });
}

/** The part of a query, such as `?a=1&b=2`, that `names` select. */
export function narrowed(query: string, names: string[]): string {
  const pairs = pick(query.slice(1).split("&"), names);
  return pairs.length ? `?${pairs.join("&")}` : "";
}

const NEGOTIATION = /^accept(-(charset|encoding|language))?$/;

function fieldOf(headers: Headers, name: string): string | null {
  const value = headers.get(name);
  // Case and spaces mean nothing in these three. Their order does: servers take the first of equals.
  return value && name !== "accept" && NEGOTIATION.test(name)
    ? value.toLowerCase().replace(/[ \t]/g, "")
    : value;
}

/** What `vary` picks from a request, as text. Whatever may be a credential is there only as a digest. */
export function variantOf(vary: Vary, headers: Headers, query: string): string | Promise<string> {
  const picked: unknown[] = vary.headers.map((name) => fieldOf(headers, name));
  picked.push(vary.query ? narrowed(query, vary.query) : query);
  if (vary.cookies.length) {
    const pairs = (headers.get("cookie") ?? "").split(";").map((pair) => pair.trim());
    picked.push(pick(pairs, vary.cookies));
  }
  const text = JSON.stringify(picked);
  return vary.cookies.length || !vary.headers.every((name) => NEGOTIATION.test(name)) ? digest(text) : text;
}
