import { addMembers, isCumulative, membersOf } from "./fields.ts";
import type { Freshness } from "./policy.ts";
import type { Vary } from "./vary.ts";

// What an HTTP cache keeps. It is all plain data, and each kind has `v`, the version of its format.
//
//   namespace      key                                   value
//   <name>         <path> <generation> <number> <URL>    StoredResponse
//   <name>         <path> ? <origin>                     QueryRule
//   <name>:paths   <path>                                Generation
//
// A key starts with its path, which has no space, so that the engine's prefixes are prefixes of paths.

export const VERSION = 1;

/** `Uint8Array<ArrayBuffer>`, in a spelling that users of TypeScript before 5.7 can compile too. */
export type Bytes = ReturnType<Uint8Array["slice"]>;

export type Fields = [name: string, value: string][];

export interface StoredResponse extends Freshness {
  v: typeof VERSION;
  status: number;
  statusText: string;
  /** As the handler gave them, less those of one connection. */
  headers: Fields;
  body: Bytes;
  /** Whether `body` is in its `Content-Encoding` already. Workers must be told, or they encode it again. */
  isEncoded: boolean;
  /** The entity tag that this cache made for it, which the handler would not know. */
  etag: string | null;
  tags: string[];
  vary: Vary | null;
  /** What `vary` picks from the request that it answered. It serves only requests that give the same. */
  variant: string;
  /** Behind middleware: what the route did to the headers that were set before it. The first release leaves it out. */
  routeEdits?: RouteEdits;
  /** Present if it was rendered under `dependsOn`, so that its entry records all that the handler read, if anything. */
  isTracked?: true;
}

/** The lower-case names of headers on which the route overruled earlier middleware. */
export interface RouteEdits {
  changed: string[];
  removed: string[];
}

/** What `Cache-Vary: query=…` has said of a path. */
export interface QueryRule {
  v: typeof VERSION;
  /** The query parameters that count. */
  names: string[];
  /** The whole query of the response that said so. */
  first: string;
}

/** Part of the key of every response for a path. */
export interface Generation {
  v: typeof VERSION;
  id: string;
}

/** What a tier gave, if it is of this version and has `member`, which shows its kind. Anything else is a miss. */
export function recordOf<TRecord extends { v: number }>(value: unknown, member: keyof TRecord) {
  const record = value as TRecord | undefined;
  return record?.v === VERSION && record[member] ? record : undefined;
}

export function responseOf(value: unknown): StoredResponse | undefined {
  const stored = recordOf<StoredResponse>(value, "headers");
  // A store that keeps only JSON gives the bytes back as something else.
  return ArrayBuffer.isView(stored?.body) ? stored : undefined;
}

const CONNECTION_FIELDS = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authentication-info",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
];

/** The fields that outlive the connection they came on (RFC 9111, section 3.1). */
export function lastingFieldsOf(headers: Headers): Fields {
  const dropped = new Set([
    ...CONNECTION_FIELDS,
    ...membersOf(headers.get("connection")?.toLowerCase() ?? null),
  ]);
  return [...headers].filter(([name]) => !dropped.has(name));
}

/** A 304 keeps the body, and so must keep what describes it. Frameworks give a 304 their default `Content-Type`. */
const BODY_FIELDS = ["etag", "content-encoding", "content-length", "content-range", "content-type"];

/** The fields of a stored response once a 304 has renewed it (RFC 9111, section 3.2). */
export function renewedHeaders(stored: StoredResponse, notModified: Headers): Headers {
  const headers = new Headers(stored.headers);
  const updates = lastingFieldsOf(notModified).filter(([name]) => !BODY_FIELDS.includes(name));
  for (const name of ["age", "date", ...updates.map(([name]) => name)]) headers.delete(name);
  for (const [name, value] of updates) headers.append(name, value);
  // A handler that skips the rendering for a 304 often sends only the members that middleware put in these lists.
  for (const [name, value] of stored.headers)
    if (isCumulative(name)) addMembers(headers, name, membersOf(value));
  return headers;
}
