import { addOuter, type OuterMiddleware } from "./outer-headers.ts";

/** What the cache uses of a connection. */
export interface NodeSocket {
  destroyed: boolean;
  destroy(error?: Error): unknown;
}

/** What the cache uses of Node's `ServerResponse`. */
export interface NodeResponse {
  statusCode: number;
  statusMessage: string;
  readonly headersSent: boolean;
  readonly socket: NodeSocket | null;
  getHeaders(): NodeHeaders;
  setHeader(name: string, value: string | string[]): unknown;
  removeHeader(name: string): unknown;
  writeHead(status: number): unknown;
  end(chunk: Uint8Array): unknown;
  once(event: "close", listener: () => void): unknown;
  emit(event: "drain"): unknown;
}

export type NodeHeaders = Record<string, string | number | string[] | undefined>;

export function headersOf(fields: NodeHeaders): Headers {
  const headers = new Headers();
  for (const [name, values] of Object.entries(fields)) {
    // HTTP/2 puts its pseudo-headers, such as `:path`, among the others.
    if (name.startsWith(":")) continue;
    for (const value of [values ?? []].flat()) headers.append(name, `${value}`);
  }
  return headers;
}

/** HTTP/2 has no reason phrase, and Node warns of any use of `statusMessage` there. */
export const isHttp2 = (res: NodeResponse) => "stream" in res;

/** Makes the head of `answer` that of `res`, which sends it with its first write. */
export function setHead(
  res: NodeResponse,
  { headers, status, statusText }: Response,
  outer: OuterMiddleware,
): void {
  addOuter(headers, outer);
  for (const name of Object.keys(res.getHeaders())) if (!headers.has(name)) res.removeHeader(name);
  for (const [name, value] of headers)
    res.setHeader(name, name === "set-cookie" ? headers.getSetCookie() : value);
  if (!isHttp2(res)) res.statusMessage = statusText;
  res.statusCode = status;
}

/** Sets on `res` what `writeHead(status, reason?, headers?)` was given, without sending it. */
export function applyWriteHead(res: NodeResponse, status: number, [second, third]: unknown[]): void {
  const hasReason = typeof second === "string";
  if (hasReason) res.statusMessage = second;
  const fields = fieldsOf(hasReason ? third : (second ?? third));
  for (const [name, value] of Object.entries(fields)) res.setHeader(name, value as string);
  res.statusCode = status;
}

/** The headers argument of `writeHead` may be an object, a list of pairs, or a list of names and values in turn. */
function fieldsOf(given: unknown): NodeHeaders {
  if (!Array.isArray(given)) return (given ?? {}) as NodeHeaders;
  const namesAndValues = Array.isArray(given[0]) ? given.flat() : given;
  const fields: Record<string, string[]> = Object.create(null);
  for (let at = 0; at < namesAndValues.length; at += 2) {
    const name = `${namesAndValues[at]}`.toLowerCase();
    fields[name] = (fields[name] ?? []).concat(namesAndValues[at + 1]);
  }
  return fields;
}
