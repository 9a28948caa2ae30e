import { createServer, request as httpRequest, type IncomingMessage, type ServerResponse } from "node:http";
import { request as httpsRequest } from "node:https";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createCacheHandler } from "cairn-cache/http";
import { MemoryStore } from "cairn-cache/stores";

const HOP_BY_HOP = ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade"];

/** The headers of a message, less those that are about its connection. */
function endToEnd({ rawHeaders, headers: { connection = "" } }: IncomingMessage): Headers {
  const dropped = [...HOP_BY_HOP, ...connection.toLowerCase().split(/\s*,\s*/)];
  const headers = new Headers();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const [name = "", value = ""] = rawHeaders.slice(at, at + 2);
    if (!dropped.includes(name.toLowerCase())) headers.append(name, value);
  }
  return headers;
}

/** Asks the origin. Unlike `fetch`, this leaves bodies encoded, adds no headers and hears 1xx responses. */
function forward(request: Request, client: ServerResponse): Promise<Response> {
  return new Promise((resolve, reject) => {
    const { url, method, signal, body } = request;
    const send = url.startsWith("https:") ? httpsRequest : httpRequest;
    const headers = Object.fromEntries(request.headers);
    if (body && !headers["content-length"]) headers["transfer-encoding"] = "chunked";
    const outgoing = send(url, { method, headers, signal });
    outgoing.on("error", reject);
    outgoing.on("information", ({ statusCode, headers: hints }) => {
      // After a revalidation in the background there is no client left to tell.
      if (client.headersSent) return;
      if (statusCode === 102) client.writeProcessing();
      try {
        if (statusCode === 103) client.writeEarlyHints(hints as Record<string, string>);
      } catch {
        // Node refuses some forms of `Link`. A hint may be left out.
      }
    });
    outgoing.on("response", (incoming) => {
      const { statusCode: status = 502, statusMessage: statusText = "" } = incoming;
      const isEmpty = method === "HEAD" || [204, 205, 304].includes(status);
      try {
        const content = isEmpty ? void incoming.resume() : (Readable.toWeb(incoming) as ReadableStream);
        resolve(new Response(content, { status, statusText, headers: endToEnd(incoming) }));
      } catch (thrown) {
        outgoing.destroy(thrown as Error);
      }
    });
    if (body) pipeline(body, outgoing).catch(reject);
    else outgoing.end();
  });
}

/** A caching reverse proxy for one origin, such as `http://127.0.0.1:3000`. */
export function createProxy(origin: string) {
  const handle = createCacheHandler({
    handler: forward,
    // A proxy has its process to itself, so it can spend more than the default on pages.
    stores: [new MemoryStore({ maxBytes: 256 * 2 ** 20 })],
    heuristic: true,
    staleIfError: "1m",
    // Bodies come over a network here, and some end only when the origin closes the connection.
    bodyTimeout: "15s",
    cacheStatus: "proxy",
  });

  return createServer(async (req, res) => {
    // Only a path is taken from the client, so that it cannot send the proxy to another host.
    if (!req.url?.startsWith("/")) return void res.writeHead(400).end();
    const left = new AbortController();
    res.on("close", () => res.writableFinished || left.abort());
    const headers = endToEnd(req);
    for (const name of ["host", "expect", "proxy-authorization"]) headers.delete(name);
    const hasBody = req.headers["transfer-encoding"] || Number(req.headers["content-length"]);
    try {
      const init = {
        method: req.method,
        headers,
        signal: left.signal,
        body: hasBody ? req : null,
        duplex: "half",
      };
      const response = await handle(new Request(new URL(origin).origin + req.url, init as RequestInit), res);
      res.writeHead(response.status, response.statusText || undefined, [...response.headers].flat());
      if (response.body) await pipeline(response.body, res);
      else res.end();
    } catch {
      if (res.headersSent) res.destroy();
      else res.writeHead(502).end("The origin did not answer\n");
    }
  });
}
