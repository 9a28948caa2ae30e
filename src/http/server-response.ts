import { addOuter, type OuterMiddleware } from "./outer-headers.ts";

/** What the cache uses of Node's `ServerResponse`. */
export interface NodeResponse {
  statusCode: number;
  statusMessage: string;
  readonly headersSent: boolean;
  readonly socket: { destroyed: boolean } | null;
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
    // HTTP/2 puts its pseudo-headers among the others.
    if (name[0] !== ":") for (const value of [values ?? []].flat()) headers.append(name, `${value}`);
  }
  return headers;
}

/** HTTP/2 has no reason phrase, and Node warns of any use of one. */
export const hasReason = (res: NodeResponse) => !("stream" in res);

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
  if (hasReason(res)) res.statusMessage = statusText;
  res.statusCode = status;
}
