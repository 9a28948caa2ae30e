import { createHash } from "node:crypto";
import type { Redis } from "@upstash/redis";
import { SCRIPT } from "../../src/fleet/redis/script.ts";

const FLAGGED = `#!lua flags=allow-key-locking\n${SCRIPT}`;
const sha1 = (text: string) => createHash("sha1").update(text).digest("hex");

/**
 * Stands in for Upstash's support of key locking, which the real Redis behind the front lacks: the flagged
 * script runs as the plain one. Any other script is an error. A client with middleware also has an identity of its
 * own, as that of another isolate would.
 */
export function withKeyLocking(redis: Redis, onTrip = () => {}): Redis {
  const plain = new Map([
    [FLAGGED, SCRIPT],
    [sha1(FLAGGED), sha1(SCRIPT)],
  ]);
  redis.use((request, next) => {
    onTrip();
    const body = (request.body as string[][]).map(([command, script = "", ...rest]) => {
      if (!command?.toUpperCase().startsWith("EVAL")) return [command, script, ...rest];
      if (!plain.has(script)) throw new Error("The script does not allow key locking");
      return [command, plain.get(script), ...rest];
    });
    return next({ ...request, body });
  });
  return redis;
}
