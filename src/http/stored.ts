import { addMembers, CUMULATIVE, membersOf } from "./fields.ts";
import type { Freshness } from "./policy.ts";
import type { Vary } from "./vary.ts";

// What an HTTP cache keeps. It is all plain data, and each kind has `v`, the version of its format.
//
//   namespace      key                                   value
//   <name>         <path> <generation> <place> <URL>     StoredResponse
//   <name>         <path> ? <origin>                     QueryRule
//   <name>:paths   <path>                                Generation
//
// A key starts with its path, which has no space, so that the engine's prefixes are prefixes of paths.

export const VERSION = 1;

export type Fields = [name: string, value: string][];

export interface StoredResponse extends Freshness {
  v: typeof VERSION;
  status: number;
  statusText: string;
  /** As the handler gave them, less those of one connection. */
  headers: Fields;
  body: Uint8Array<ArrayBuffer>;
  /** Whether `body` is in its `Content-Encoding` already. Workers must be told, or they encode it again. */
  isEncoded: boolean;
  /** The entity tag that this cache made for it, which the handler would not know. */
  etag: string | null;
  tags: string[];
  vary: Vary | null;
  /** What `vary` picks from the request that it answered. It serves only requests that give the same. */
  variant: string;
  /** Behind middleware: what the route did to the headers that were set before it. Older entries lack it. */
  routeEdits?: RouteEdits;
}

/** The lower-case names of headers on which the route overruled earlier middleware. */
export interface RouteEdits {
  changed: string[];
  removed: string[];
}

/** The query parameters that count for a path, and the query of the response that said so. */
export interface QueryRule {
  v: typeof VERSION;
  names: string[];
  first: string;
}

/** Part of the key of every response for a path. */
export interface Generation {
  v: typeof VERSION;
  id: string;
}

/** What a tier gave, if it is of this version and has `member`. Anything else is a miss. */
export const recordOf = <TRecord extends { v: number }>(value: unknown, member: keyof TRecord) =>
  (value as TRecord | undefined)?.v === VERSION && (value as TRecord)[member]
    ? (value as TRecord)
    : undefined;

export function responseOf(value: unknown): StoredResponse | undefined {
  const stored = recordOf<StoredResponse>(value, "headers");
  // A store that keeps only JSON gives the bytes back as something else.
  return ArrayBuffer.isView(stored?.body) ? stored : undefined;
}

const OF_ONE_CONNECTION =
  /^(connection|keep-alive|proxy-(authenticate|authentication-info|authorization|connection)|te|trailer|transfer-encoding|upgrade)$/;

/** The fields that outlive the connection they came on (RFC 9111, section 3.1). */
export function lastingFieldsOf(headers: Headers): Fields {
  const listed = `,${headers.get("connection")?.toLowerCase().replace(/\s/g, "") ?? ""},`;
  return [...headers].filter(([name]) => !OF_ONE_CONNECTION.test(name) && !listed.includes(`,${name},`));
}

/** The fields of a stored response once a 304 has renewed it (RFC 9111, section 3.2). */
export function renewedHeaders(stored: StoredResponse, notModified: Headers): Headers {
  const headers = new Headers(stored.headers);
  // The body stays, and so does what describes it: frameworks give a 304 their default type.
  const news = lastingFieldsOf(notModified).filter(
    ([name]) => !/^(etag|content-(encoding|length|range|type))$/.test(name),
  );
  for (const name of ["age", "date", ...news.map(([name]) => name)]) headers.delete(name);
  for (const field of news) headers.append(...field);
  // A 304 that skips the rendering often has only what middleware put in these.
  for (const [name, value] of stored.headers)
    if (CUMULATIVE.test(name)) addMembers(headers, name, membersOf(value));
  return headers;
}
