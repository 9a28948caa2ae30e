import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { Pool } from "undici";
import { type App, buildApp, installPackage, type Server, startServer } from "../../test/next/next-app.ts";
import { type Origin, startOrigin } from "../../test/next/origin.ts";
import { type RedisServer, startRedis } from "../../test/support/redis.ts";
import { asFast, figure, type Part, times } from "../report.ts";
import { type Runner, race, ratioOf, type Timing } from "../rounds.ts";

const PROJECT = join(import.meta.dirname, "../next");
const APPS = join(import.meta.dirname, "../../test/next/apps");

const OURS = "cairn-cache";
const FORTE = "`@fortedigital/nextjs-cache-handler`";
const TRIEB = "`@trieb.work/nextjs-turbo-redis-cache`";
const CONTENDERS = {
  [OURS]: { HANDLER: "cairn" },
  "cairn-cache, `maxLag: 0`": { HANDLER: "cairn", MAX_LAG: "0ms" },
  [FORTE]: { HANDLER: "forte" },
  // Its reads give up after 500 ms, which on a busy machine would turn hits into renders.
  [TRIEB]: { HANDLER: "trieb", REDIS_COMMAND_TIMEOUT_MS: "10000" },
};
type Name = keyof typeof CONTENDERS;

/** The pages that show a record through `unstable_cache`, ISR and `fetch`. */
const ROUTES = ["data", "isr", "fetch"];
const COLD_REQUESTS = 20;
const LOAD_TIME = 1000;
/** Longer than any contender needs to spread a change, so that a late invalidation is not counted as a lost one. */
const SETTLING_TIME = 1500;
const CACHED_PAGE = "/isr/cached";
const CONNECTIONS = 16;
const REQUESTS_PER_ROUND = 160;
const COUNTED_HITS = 500;

let lastId = 0;

/** Servers of one contender on a Redis of their own. */
async function startFleet(app: App, origin: Origin, name: Name, size: number) {
  // One of the rivals needs these notifications.
  const redis = await startRedis({ args: ["--notify-keyspace-events", "Exe"] });
  const env = { ...CONTENDERS[name], ORIGIN: origin.url, REDIS_URL: redis.url };
  const servers = await Promise.all(Array.from({ length: size }, () => startServer(app, env)));
  async function stop() {
    await Promise.all(servers.map((server) => server.stop()));
    await redis.stop();
  }
  return { redis, servers, stop };
}

async function loadsOfColdRequests(origin: Origin, servers: Server[], route: string): Promise<number> {
  await Promise.all(servers.map((server) => server.get(`/${route}/warm-up-${++lastId}`)));
  const id = `cold-${++lastId}`;
  origin.record(id).delay = LOAD_TIME;
  await Promise.all(
    Array.from({ length: COLD_REQUESTS }, (_, at) => servers[at % 2]?.get(`/${route}/${id}`)),
  );
  return origin.record(id).loads;
}

/** One server loads a record, and meanwhile the record changes and the other server revalidates its tag. */
async function losesInvalidation(origin: Origin, servers: Server[], route: string): Promise<boolean> {
  const [a, b] = servers as [Server, Server];
  const id = `race-${++lastId}`;
  const record = origin.record(id);
  const release = record.hold();
  const loading = a.get(`/${route}/${id}`);
  while (!record.loads) await pause(10);
  record.version++;
  await fetch(`${b.url}/revalidate`, { method: "POST", body: JSON.stringify({ tag: id }) });
  await pause(SETTLING_TIME);
  release();
  await loading;
  await pause(SETTLING_TIME);
  const pages = await Promise.all(servers.map((server) => server.get(`/${route}/${id}`)));
  return pages.some(({ value }) => value !== "v2");
}

async function commandsPerHit(redis: RedisServer, server: Server): Promise<number> {
  const count = async () =>
    Number(/total_commands_processed:(\d+)/.exec(`${await redis.call("INFO", "stats")}`)?.[1]);
  await server.get(CACHED_PAGE);
  await pause(SETTLING_TIME);
  const [first, before] = [await count(), await count()];
  for (let hit = 0; hit < COUNTED_HITS; hit++) await server.get(CACHED_PAGE);
  // Counting takes commands too.
  return ((await count()) - before - (before - first)) / COUNTED_HITS;
}

async function behaviourOf(app: App, origin: Origin, name: Name) {
  const { redis, servers, stop } = await startFleet(app, origin, name, 2);
  try {
    const loads: number[] = [];
    for (const route of ROUTES) loads.push(await loadsOfColdRequests(origin, servers, route));
    const losses = await Promise.all(ROUTES.map((route) => losesInvalidation(origin, servers, route)));
    const commands = await commandsPerHit(redis, servers[0] as Server);
    return { loads, lost: losses.filter(Boolean).length, commands };
  } finally {
    await stop();
  }
}

/** Times requests for a cached page, on one server. */
async function startHits(app: App, origin: Origin, name: Name): Promise<Runner> {
  const { servers, stop } = await startFleet(app, origin, name, 1);
  const [server] = servers as [Server];
  const pool = new Pool(server.url, { connections: CONNECTIONS });
  async function sendRequests() {
    for (let sent = 0; sent < REQUESTS_PER_ROUND / CONNECTIONS; sent++) {
      const { headers, body } = await pool.request({ method: "GET", path: CACHED_PAGE });
      await body.dump();
      const status = headers["x-nextjs-cache"];
      if (status !== "HIT") throw new Error(`${name} answered ${status}, and not HIT:\n${server.output()}`);
    }
  }
  async function ask() {
    const start = performance.now();
    await Promise.all(Array.from({ length: CONNECTIONS }, sendRequests));
    return ((performance.now() - start) * 1e6) / REQUESTS_PER_ROUND;
  }
  await server.get(CACHED_PAGE);
  await pause(SETTLING_TIME);
  for (let warmUp = 0; warmUp < 5; warmUp++) await ask();
  return { ask, stop: () => pool.close().then(stop) };
}

export const next: Part = async () => {
  execFileSync("npm", ["ci", "--ignore-scripts", "--no-audit", "--no-fund"], {
    cwd: PROJECT,
    stdio: "ignore",
  });
  installPackage(PROJECT);
  const origin = await startOrigin();
  const sources = [join(APPS, "shared"), join(APPS, "classic"), join(PROJECT, "app")];
  const app = await buildApp(PROJECT, "bench", sources, { ORIGIN: origin.url });

  const names = Object.keys(CONTENDERS) as Name[];
  const behaviours = [];
  for (const name of names) behaviours.push(await behaviourOf(app, origin, name));
  const runners = Object.fromEntries(names.map((name) => [name, () => startHits(app, origin, name)]));
  const timings = (await race(runners, { lives: 2, rounds: 20 })) as Record<Name, Timing>;
  origin.stop();

  const timeAgainstOurs = (name: Name) => ratioOf(timings[name], timings[OURS]);
  const fasterRival = timeAgainstOurs(FORTE) < timeAgainstOurs(TRIEB) ? FORTE : TRIEB;
  return {
    table: [
      [
        "Handler",
        "Invalidations lost",
        "Loads: `unstable_cache`, ISR, `fetch`",
        "Redis commands a hit",
        "Requests a second",
        "Time against ours",
      ],
      ...behaviours.map(({ lost, loads, commands }, at) => {
        const name = names[at] as Name;
        const speed = [figure(1e9 / timings[name].median), times(timeAgainstOurs(name))];
        return [name, `${lost} of ${ROUTES.length}`, loads.join(", "), figure(commands, 2), ...speed];
      }),
    ],
    targets: [asFast("Cached page in Next.js", 1, fasterRival, timeAgainstOurs(fasterRival))],
  };
};
