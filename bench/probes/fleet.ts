import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { Redis } from "ioredis";
import { RedisCoordinator } from "../../dist/src/fleet/index.js";
import { createCache, MemoryStore, Namespace, unwrap } from "../../dist/src/index.js";
import { RedisStore } from "../../dist/stores/index.js";
import { heapBytes, serve } from "../child.ts";
import { FRESH, keyAt, STALE, type User, userOf } from "../libraries/library.ts";

export interface Fleet {
  url: string;
  /** Counts of invalidations, ascending. */
  marks: number[];
}

/** The state of things after so many invalidations. */
export interface Mark {
  /** What a cold isolate's first read asks of the coordinator, and is sent. */
  roundTrips: number;
  replyBytes: number;
  /** The heap's growth in an isolate that has followed them all. */
  mirrorBytes: number;
}

export interface FleetFigures {
  requestsPerMaxLag: number;
  marks: Mark[];
}

const MAX_LAG = 250;
const STEADY_MS = 5000;
const BATCH = 1000;

const load = async (key: string) => userOf(key, 0);
const noLoad = () => assert.fail("A read that should have hit went to the origin");

/** An isolate of its own: it shares neither a Map nor a client. Its coordinator's traffic is counted. */
function isolate(url: string, maxLag: number, isTiered: boolean) {
  const redis = new Redis(url);
  const traffic = { roundTrips: 0, replyBytes: 0 };
  const call = redis.call.bind(redis) as (...args: unknown[]) => Promise<unknown>;
  redis.call = (async (...args: unknown[]) => {
    traffic.roundTrips++;
    const reply = await call(...args);
    traffic.replyBytes += Buffer.byteLength(`${reply}`);
    return reply;
  }) as Redis["call"];
  const { user } = createCache({
    user: new Namespace<User>({
      stores: [new MemoryStore(), isTiered ? new RedisStore({ redis: new Redis(url) }) : undefined],
      fresh: FRESH,
      stale: STALE,
      storeTimeout: "30s",
      // Nothing is trimmed, or the old entry would be a miss and the history would not be long.
      coordinator: new RedisCoordinator({ redis, maxLag, maxHistory: 2_000_000 }),
    }),
  });
  return { user, traffic };
}

async function requestsPerMaxLag(url: string): Promise<number> {
  const { user, traffic } = isolate(url, MAX_LAG, false);
  const keys = Array.from({ length: 100 }, (_, at) => `steady_${at}`);
  for (const key of keys) unwrap(await user.swr(key, load));
  traffic.roundTrips = 0;
  const start = performance.now();
  while (performance.now() - start < STEADY_MS) {
    for (const key of keys) unwrap(await user.swr(key, noLoad));
    await pause(1);
  }
  return traffic.roundTrips / ((performance.now() - start) / MAX_LAG);
}

async function history({ url, marks }: Fleet): Promise<Mark[]> {
  // The entry is older than every invalidation, so the whole history bears on it.
  unwrap(await isolate(url, 1000, true).user.set("old", userOf("old", 0), { tags: ["team"] }));
  // The reply to each removal brings the writer's own mirror up to date.
  const writer = isolate(url, 1000, false).user;
  unwrap(await writer.swr("own", load));
  const before = await heapBytes();
  const figures: Mark[] = [];
  let sent = 0;
  for (const mark of marks) {
    while (sent < mark) {
      unwrap(await writer.remove(Array.from({ length: Math.min(BATCH, mark - sent) }, () => keyAt(sent++))));
    }
    const mirrorBytes = (await heapBytes()) - before;
    // Used after it was weighed, or the last time it would be garbage already.
    assert.equal(unwrap(await writer.swr("own", load))?.id, "own");
    const cold = isolate(url, 1000, true);
    assert.equal(unwrap(await cold.user.swr("old", noLoad, { tags: ["team"] }))?.id, "old");
    figures.push({ ...cold.traffic, mirrorBytes });
  }
  return figures;
}

await serve(
  async (task: Fleet) => async (): Promise<FleetFigures> => ({
    requestsPerMaxLag: await requestsPerMaxLag(task.url),
    marks: await history(task),
  }),
);
