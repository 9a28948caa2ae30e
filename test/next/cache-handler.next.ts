import { copyFileSync, mkdirSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { startRedis } from "../support/redis.ts";
import { countLines, revalidate, testGuarantees, testSoftRevalidation, useSite, valuesOf } from "./site.ts";

describe.each([16, 15])("cacheHandler in Next.js %i", (version) => {
  const site = useSite(version, "classic");

  describe.each([
    ["an ISR page", "isr"],
    ["a page without a revalidate time", "forever"],
    ["a route handler", "handler"],
    ["unstable_cache", "data"],
    ["fetch", "fetch"],
  ])("%s", (_, route) => {
    testGuarantees(site, route);
    if (version >= 16) testSoftRevalidation(site, route);
  });

  describe("the build", () => {
    test("does not connect to Redis", () => {
      expect(site.connectionsInBuild).toBe(0);
    });

    test.each([
      ["isr", "built"],
      ["forever", "built-forever"],
    ])("serves /%s/%s until it is revalidated, also on a server that starts later", async (route, id) => {
      const path = `/${route}/${id}`;
      const record = site.origin.record(id);
      record.version++;
      expect(await valuesOf(site.servers, path)).toEqual(["v1", "v1"]);
      expect(record.loads).toBe(1);
      await revalidate(site.a, { path });
      expect((await (await site.another()).get(path)).value).toBe("v2");
      expect(await valuesOf(site.servers, path)).toEqual(["v2", "v2"]);
    });

    test("a page with dynamicParams = false can be revalidated, and is never a 404", async () => {
      const path = "/closed/built-closed";
      site.origin.record("built-closed").version++;
      await revalidate(site.a, { path });
      const { status, value } = await site.a.get(path);
      // Next.js 15 cannot be made to wait for such a page.
      expect([status, value]).toEqual([200, version >= 16 ? "v2" : "v1"]);
      await expect.poll(() => valuesOf(site.servers, path)).toEqual(["v2", "v2"]);
      expect((await site.b.get("/closed/other")).status).toBe(404);
    });
  });

  describe("pages", () => {
    test("another server's page is a hit, with its Cache-Control and its RSC payload", async () => {
      const { path, record } = site.fresh("isr");
      const rendered = await site.a.get(path);
      const { headers, text } = await site.b.get(path);
      expect(text).toBe(rendered.text);
      expect(headers.get("x-nextjs-cache")).toBe("HIT");
      expect(headers.get("cache-control")).toMatch(/^s-maxage=3600, stale-while-revalidate/);
      const payloads = await Promise.all(site.servers.map((server) => server.get(path, { rsc: "1" })));
      expect(payloads[1].text).toContain('"children":"v1"');
      expect(payloads[1].text).toBe(payloads[0].text);
      expect(record.loads).toBe(1);
    });

    test("a page that has grown old is rendered again by one server", async () => {
      const { path, record } = site.fresh("timed");
      await site.a.get(path);
      const release = record.hold();
      record.version++;
      await expect.poll(() => valuesOf(site.servers, path).then(() => record.loads)).toBeGreaterThan(1);
      expect(await valuesOf(site.servers, path)).toEqual(["v1", "v1"]);
      expect(record.loads).toBe(2);
      release();
      await expect.poll(() => valuesOf(site.servers, path)).toEqual(["v2", "v2"]);
    });

    test("the last of 300 tags revalidates a page", async () => {
      const { id, path, record } = site.fresh("many-tags");
      await valuesOf(site.servers, path);
      record.version++;
      await revalidate(site.a, { tag: `${id}-2-99` });
      expect((await site.b.get(path)).value).toBe("v2");
    });

    test.runIf(version >= 16)(
      "a page is not rendered from data that another request is replacing",
      async () => {
        const { id, path, record } = site.fresh("isr-of-data");
        await site.a.get(`/data/${id}`);
        record.version++;
        const release = record.hold();
        await revalidate(site.a, { tag: id, profile: "max" });
        expect((await site.a.get(`/data/${id}`)).value).toBe("v1");
        const joins = () => countLines([site.a], /^cache join data:/);
        const before = joins();
        const rendering = site.a.get(path);
        await expect.poll(joins).toBeGreaterThan(before);
        release();
        expect((await rendering).value).toBe("v2");
        expect(record.loads).toBe(2);
      },
    );

    test("a render that fails does not bring an invalidated page back", async () => {
      const hasty = await site.another({ LOAD_TIMEOUT: "1s" });
      const { id, path, record } = site.fresh("isr");
      await hasty.get(path);
      Object.assign(record, { version: 2, status: 500 });
      await revalidate(site.a, { tag: id });
      expect((await hasty.get(path)).status).toBe(500);
      record.status = 200;
      // This server would wait for ten minutes, if the failed render kept its lease.
      expect((await site.b.get(path)).value).toBe("v2");
    });
  });

  describe("the Pages Router", () => {
    test("res.revalidate replaces a page from the build on both servers", async () => {
      const path = "/legacy/built-legacy";
      const record = site.origin.record("built-legacy");
      record.version++;
      expect(await valuesOf(site.servers, path)).toEqual(["v1", "v1"]);
      expect((await site.a.get(`/api/regenerate?path=${path}`)).status).toBe(200);
      expect(await valuesOf(site.servers, path)).toEqual(["v2", "v2"]);
      expect(record.loads).toBe(2);
    });

    test("notFound is cached for both servers", async () => {
      const { path, record } = site.fresh("legacy", "gone");
      for (const server of site.servers) expect((await server.get(path)).status).toBe(404);
      expect(record.loads).toBe(1);
    });

    test("the data of a page with fallback: true does not wait for the request that got the fallback", async () => {
      const { path } = site.fresh("shell");
      const { value, text } = await site.a.get(path);
      expect(value).toBe("loading");
      const data = await site.b.get(`/_next/data/${/"buildId":"(.*?)"/.exec(text)[1]}${path}.json`);
      expect(JSON.parse(data.text).pageProps).toEqual({ value: "v1" });
      await expect.poll(() => valuesOf(site.servers, path)).toEqual(["v1", "v1"]);
    });
  });

  test.runIf(version >= 16)("an image is optimized once for both servers", async () => {
    mkdirSync(join(site.app.folder, "public"));
    copyFileSync("docs/demo.png", join(site.app.folder, "public/demo.png"));
    const images = [];
    for (const server of await Promise.all([site.another(), site.another()])) {
      const response = await fetch(`${server.url}/_next/image?url=/demo.png&w=64&q=75`);
      images.push({ cache: response.headers.get("x-nextjs-cache"), bytes: await response.bytes() });
    }
    expect(images.map(({ cache }) => cache)).toEqual(["MISS", "HIT"]);
    expect(images[1].bytes).toEqual(images[0].bytes);
  });

  test.each(["down", "hung"])(
    "with Redis %s, pages are served and the failure is reported",
    async (state) => {
      const redis = await startRedis();
      onTestFinished(redis.stop);
      const server = await site.another({ REDIS_URL: redis.url, STORE_TIMEOUT: "500ms", LOAD_TIMEOUT: "3s" });
      const cached = site.fresh("isr");
      await server.get(cached.path);
      await (state === "down" ? redis.kill() : redis.call("CLIENT", "PAUSE", 600_000, "ALL"));

      const paths = [cached.path, site.fresh("isr").path, site.fresh("data").path, "/forever/built-forever"];
      for (const path of paths) expect((await server.get(path)).value).toMatch(/^v\d$/);
      expect(countLines([server], /^cache error coordinator_failed/)).toBeGreaterThan(0);
    },
  );

  test.runIf(version >= 16)(
    "a standalone build runs beside the old one: pages apart, data and tags shared",
    async () => {
      const { folder } = await site.build("second", { OUTPUT: "standalone" });
      const standalone = join(folder, ".next/standalone", relative(join(folder, "../.."), folder));
      const second = await site.another({}, { folder: standalone, command: ["server.js"] });
      const { id, path, record } = site.fresh("isr-of-data");
      const seen = () =>
        Promise.all(
          [site.a, second].map(async (server) => {
            const { text, value } = await server.get(path);
            return `${/data-build="(\w+)"/.exec(text)[1]} ${value}`;
          }),
        );
      await site.a.get(path);
      expect(await seen()).toEqual(["classic v1", "second v1"]);
      record.version++;
      await revalidate(second, { tag: id });
      expect(await seen()).toEqual(["classic v2", "second v2"]);
      expect(record.loads).toBe(2);
      // This fallback is a page from the build.
      expect((await second.get(site.fresh("shell").path)).value).toBe("loading");
    },
    600_000,
  );
});
