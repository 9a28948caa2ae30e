import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startRedis } from "../support/redis.ts";
import { buildApp, installPackage, startServer } from "./next-app.ts";
import { startOrigin } from "./origin.ts";

/** So long that no test passes by running into it. The tests of timeouts start servers with shorter ones. */
const NO_TIMEOUTS = { LOAD_TIMEOUT: "10m", STORE_TIMEOUT: "1m" };

let lastId = 0;
export const newId = (prefix = "id") => `${prefix}-${++lastId}-`;

/** How many lines of the servers' output match. The apps print each event and error of the cache. */
export const countLines = (servers, pattern) =>
  servers.flatMap((server) => server.output().split("\n")).filter((line) => pattern.test(line)).length;

/** A route handler answers before its revalidation has been recorded, so this waits for the cache's event. */
export async function revalidate(server, what) {
  const recorded = () => countLines([server], /^cache (invalidate|expire) /);
  const before = recorded();
  const response = await fetch(`${server.url}/revalidate`, { method: "POST", body: JSON.stringify(what) });
  expect(response.status).toBe(200);
  await expect.poll(recorded).toBeGreaterThan(before);
}

export const valuesOf = (servers, path) =>
  Promise.all(servers.map(async (server) => (await server.get(path)).value));

/** Builds one of `apps` with one version of Next.js, and runs it as the servers `a` and `b` on one Redis. */
export function useSite(version, appName) {
  const project = join(import.meta.dirname, `v${version}`);
  const sources = ["shared", "proxy", appName].map((name) => join(import.meta.dirname, "apps", name));
  const start = (env = {}, app = site.app) =>
    startServer(app, { ...NO_TIMEOUTS, ORIGIN: site.origin.url, REDIS_URL: site.redis.url, ...env });

  const site = {
    connectionsInBuild: 0,
    async build(name, env = {}) {
      const listener = createServer((socket) => socket.destroy(void site.connectionsInBuild++));
      await once(listener.listen(0, "127.0.0.1"), "listening");
      const urls = { ORIGIN: site.origin.url, REDIS_URL: `redis://127.0.0.1:${listener.address().port}` };
      return buildApp(project, name, sources, { ...urls, NEXT_PUBLIC_BUILD: name, ...env }).finally(() =>
        listener.close(),
      );
    },
    /** One more server, for the length of a test. */
    async another(env, app) {
      const server = await start(env, app);
      onTestFinished(server.stop);
      return server;
    },
    /** A record of the origin that no test has used, and the path of its page. */
    fresh(route, prefix) {
      const id = newId(prefix);
      return { id, path: `/${route}/${id}`, record: site.origin.record(id) };
    },
  };

  beforeAll(async () => {
    installPackage(project);
    [site.origin, site.redis] = await Promise.all([startOrigin(), startRedis()]);
    site.app = await site.build(appName);
    site.servers = await Promise.all([start(), start()]);
    [site.a, site.b] = site.servers;
  });
  afterAll(() => Promise.all([...(site.servers ?? []), site.redis, site.origin].map((part) => part?.stop())));
  return site;
}

/** The promises that hold for every way of caching. `route` shows one record, under the record's id as a tag. */
export function testGuarantees(site, route) {
  test("20 cold requests to two servers cause 1 load", async () => {
    const { path, record } = site.fresh(route);
    // Both servers load the route's code first, so that the requests overlap.
    await valuesOf(site.servers, site.fresh(route).path);
    record.delay = 1000;
    expect(await valuesOf(Array(10).fill(site.servers).flat(), path)).toEqual(Array(20).fill("v1"));
    expect(record.loads).toBe(1);
  });

  test("an invalidation during a load holds", async () => {
    const { id, path, record } = site.fresh(route);
    const release = record.hold();
    const loading = site.a.get(path);
    await expect.poll(() => record.loads).toBe(1);
    record.version++;
    await revalidate(site.b, { tag: id });
    release();
    expect((await loading).value).toBe("v1");
    expect(await valuesOf([site.b], path)).toEqual(["v2"]);
    expect(await valuesOf([site.a], path)).toEqual(["v2"]);
    expect(record.loads).toBe(2);
  });

  test.each(["tag", "path"])("a revalidation by %s reaches the other server's next request", async (kind) => {
    const { id, path, record } = site.fresh(route);
    expect(await valuesOf(site.servers, path)).toEqual(["v1", "v1"]);
    record.version++;
    await revalidate(site.a, kind === "tag" ? { tag: id } : { path });
    expect((await site.b.get(path)).value).toBe("v2");
    expect((await site.a.get(path)).value).toBe("v2");
    expect(record.loads).toBe(2);
  });
}

/** `revalidateTag` with a profile, which Next.js has from version 16. */
export function testSoftRevalidation(site, route) {
  test("a soft revalidation serves the old value while one server loads the new one", async () => {
    const { id, path, record } = site.fresh(route);
    await valuesOf(site.servers, path);
    record.version++;
    const release = record.hold();
    await revalidate(site.a, { tag: id, profile: "max" });
    expect(await valuesOf(Array(5).fill(site.servers).flat(), path)).toEqual(Array(10).fill("v1"));
    release();
    await expect.poll(() => valuesOf(site.servers, path)).toEqual(["v2", "v2"]);
    expect(record.loads).toBe(2);
  });

  test("after the expire of a soft revalidation, the old value is not served", async () => {
    const { id, path, record } = site.fresh(route);
    await valuesOf(site.servers, path);
    record.version++;
    await revalidate(site.a, { tag: id, profile: { expire: 1 } });
    await expect
      .poll(() => countLines([site.a], new RegExp(`^cache set deadline1:${id}`)))
      .toBeGreaterThan(0);
    await new Promise((resolve) => setTimeout(resolve, 1500));
    expect((await site.b.get(path)).value).toBe("v2");
  });
}
