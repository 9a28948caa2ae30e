import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

/** One record of the origin. Its value is `v1` until it is written. */
class OriginRecord {
  version = 1;
  loads = 0;
  status = 200;
  /** How long a load takes, in milliseconds. */
  delay = 0;
  gate: Promise<void> | undefined;

  /** Holds back the loads that start from now on, after they have read the value. Gives the function that frees them. */
  hold(): () => void {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.gate = promise;
    return () => {
      this.gate = undefined;
      resolve();
    };
  }
}

/** The database of the Next.js apps: `GET /<id>` loads a record, and `POST /<id>` writes it. */
export async function startOrigin() {
  const records = new Map<string, OriginRecord>();
  function record(id: string): OriginRecord {
    if (!records.has(id)) records.set(id, new OriginRecord());
    return records.get(id) as OriginRecord;
  }

  const server = createServer(async (request, response) => {
    const asked = record(`${request.url}`.slice(1));
    if (request.method === "POST") return response.end(`v${++asked.version}`);
    const { version, status, gate, delay } = asked;
    asked.loads++;
    await gate;
    setTimeout(() => response.writeHead(status, { connection: "close" }).end(`v${version}`), delay);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    record,
    stop() {
      server.close().closeAllConnections();
    },
  };
}

export type Origin = Awaited<ReturnType<typeof startOrigin>>;
