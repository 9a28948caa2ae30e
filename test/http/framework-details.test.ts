import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:http2";
import type { AddressInfo } from "node:net";
import { Readable } from "node:stream";
import { text as textOf } from "node:stream/consumers";
import { createGunzip, gunzipSync } from "node:zlib";
import { expressCache, fastifyCache } from "cairn-cache/node";
import { MemoryStore } from "cairn-cache/stores";
import compression from "compression";
import express from "express";
import Fastify, { type FastifyInstance } from "fastify";
import { describe, expect, it, onTestFinished } from "vitest";
import { listen } from "./frameworks.ts";
import { MINUTE } from "./stage.ts";

describe("expressCache", () => {
  const cache = () => expressCache({ stores: [new MemoryStore()], maxBodySize: 100_000 });

  it.each(["before", "after"])(
    "works with compression %s it, on bodies under and over the limit",
    async (order) => {
      let calls = 0;
      const layers = [compression(), cache()];
      const app = express().use(order === "before" ? layers : layers.reverse());
      app.get("/:count", (req, res) => {
        calls++;
        Readable.from(Array(Number(req.params.count)).fill("x".repeat(5000))).pipe(
          res.type("text").set(MINUTE),
        );
      });
      const { get, text } = await listen(createServer(app));
      const unzipped = async (path: string) =>
        gunzipSync((await get(path, { "accept-encoding": "gzip" })).body).length;
      expect([await unzipped("/2"), await unzipped("/2"), calls]).toEqual([10_000, 10_000, 1]);
      expect([(await text("/2")).length, await unzipped("/200")]).toEqual([10_000, 1e6]);
    },
  );

  it("sees a cookie that later middleware sets as the head is written", async () => {
    let calls = 0;
    const app = express().use(cache(), (_, res) => {
      const { writeHead } = res;
      res.writeHead = ((status: number) =>
        writeHead.call(res.cookie("a", "1").cookie("b", "2"), status)) as never;
      res.set(MINUTE).send(`${++calls}`);
    });
    const { get } = await listen(createServer(app));
    await get();
    expect(await get()).toMatchObject({
      text: "2",
      headers: { "set-cookie": ["a=1; Path=/", "b=2; Path=/"] },
    });
  });

  it("does not store a page that an exception cut short", async () => {
    let calls = 0;
    const app = express().use(cache(), (_, res) => {
      res.set(MINUTE).write(`${++calls}`);
      if (calls === 1) throw new Error("midway");
      res.end();
    });
    const { text } = await listen(createServer(app));
    await expect(text()).rejects.toThrow();
    expect(await text()).toBe("2");
  });

  it("leaves out a header that the route has removed", async () => {
    const app = express().use(cache(), (_, res) => {
      res.removeHeader("x-powered-by");
      res.send("own");
    });
    expect((await (await listen(createServer(app))).get()).headers).not.toHaveProperty("x-powered-by");
  });

  it.each([
    ["set-cookie", "id=1", {}],
    ["cache-control", "private", {}],
    ["vary", "x-user", {}],
    ["set-cookie", "id=1", { etag: true }],
  ])(
    "sees a %s: %s that earlier middleware sets as the head is written (%j)",
    async (name, value, options) => {
      const app = express().set("etag", false);
      app.use((_, res, next) => {
        const { writeHead } = res;
        res.writeHead = ((status: number) => writeHead.call(res.set(name, value), status)) as never;
        next();
      });
      app.use(expressCache({ stores: [new MemoryStore()], defaultTtl: "1m", ...options }));
      app.use((req, res) => void res.send(req.get("x-user")));
      const { text } = await listen(createServer(app));
      expect([await text("/", { "x-user": "ann" }), await text("/", { "x-user": "bob" })]).toEqual([
        "ann",
        "bob",
      ]);
    },
  );

  it("varies on what earlier middleware names, though the route sets a Vary of its own", async () => {
    const app = express().use((_, res, next) => {
      res.vary("x-user");
      next();
    });
    app.use(cache(), (req, res) => void res.set({ ...MINUTE, vary: "accept" }).send(req.get("x-user")));
    const { text } = await listen(createServer(app));
    expect([await text("/", { "x-user": "ann" }), await text("/", { "x-user": "bob" })]).toEqual([
      "ann",
      "bob",
    ]);
  });

  it("keeps apart what earlier middleware has rewritten one URL to", async () => {
    let calls = 0;
    const app = express().use((req, _, next) => {
      req.url = `/users/${req.headers.cookie}`;
      next();
    });
    const middleware = cache();
    app.use(middleware, (req, res) => void res.set(MINUTE).send(`${req.url} ${++calls}`));
    const { text } = await listen(createServer(app));
    const me = (cookie: string) => text("/me", { cookie });
    expect([await me("ann"), await me("bob"), await me("ann")]).toEqual([
      "/users/ann 1",
      "/users/bob 2",
      "/users/ann 1",
    ]);
    await middleware.invalidate({ path: "/me" });
    expect(await me("ann")).toBe("/users/ann 3");
  });

  it("takes nothing but a scheme from X-Forwarded-Proto", async () => {
    const app = express().set("trust proxy", true);
    app.use(cache(), (req, res) => void res.set({ ...MINUTE, "cache-vary": "query=" }).send(req.path));
    const { text } = await listen(createServer(app));
    await text("/b", { host: "site.test", "x-forwarded-proto": "http://site.test/a?" });
    expect(await text("/a", { host: "site.test" })).toBe("/a");
  });

  it("keys by the whole URL under a mounted router", async () => {
    const app = express().use(
      ["/a", "/b"],
      cache(),
      (req, res) => void res.set(MINUTE).send(req.originalUrl),
    );
    const { text } = await listen(createServer(app));
    expect([await text("/a/x"), await text("/b/x")]).toEqual(["/a/x", "/b/x"]);
  });
});

describe("fastifyCache", () => {
  function counted(app: FastifyInstance) {
    let calls = 0;
    app.get("/", { preHandler: fastifyCache({ stores: [new MemoryStore()] }) }, async (_, reply) => {
      reply.headers(MINUTE);
      return { calls: ++calls };
    });
    onTestFinished(() => app.close());
    return app;
  }

  it("works on one route, and under inject", async () => {
    const app = counted(Fastify());
    expect([(await app.inject("/")).json(), (await app.inject("/")).json()]).toEqual([
      { calls: 1 },
      { calls: 1 },
    ]);
  });

  it("keeps apart what rewriteUrl has made of one URL", async () => {
    const app = Fastify({ rewriteUrl: (req) => `/users/${req.headers.cookie}` });
    app.addHook("preHandler", fastifyCache({ stores: [new MemoryStore()] }));
    app.get("/*", (request, reply) => reply.headers(MINUTE).send(request.url));
    const me = async (cookie: string) => (await app.inject({ url: "/me", headers: { cookie } })).body;
    expect([await me("ann"), await me("bob")]).toEqual(["/users/ann", "/users/bob"]);
  });

  it("works over HTTP/2", async () => {
    const app = counted(Fastify({ http2: true }) as never);
    await app.listen({ host: "127.0.0.1", port: 0 });
    const client = connect(`http://127.0.0.1:${(app.server.address() as AddressInfo).port}`);
    const bodies = [await textOf(client.request()), await textOf(client.request())];
    client.close();
    expect(bodies).toEqual(Array(2).fill('{"calls":1}'));
  });

  it("says that it is a hook when it is registered as a plugin", async () => {
    const hook = fastifyCache({ stores: [new MemoryStore()] });
    expect(() => fastifyCache(Fastify() as never)).toThrow('addHook("preHandler"');
    await expect(
      Fastify()
        .register(hook as never)
        .ready(),
    ).rejects.toThrow('addHook("preHandler"');
  });
});

describe("expressCache, where a route does something unusual", () => {
  const cache = () => expressCache({ stores: [new MemoryStore()] });

  it("gives a route that sends twice Node's own error, and its client the first body", async () => {
    const codes = [];
    const app = express().use(cache());
    app.get("/", (_, res) => {
      res.set(MINUTE).send("first");
      res.status(500).send("the second");
    });
    app.use((error, _req, _res, _next) => codes.push(error.code));
    const { get, text } = await listen(createServer(app));
    expect(await get()).toMatchObject({ status: 200, text: "first" });
    expect([await text(), codes]).toEqual(["first", ["ERR_HTTP_HEADERS_SENT"]]);
  });

  it("sends an event at once when the route flushes earlier compression", async () => {
    const app = express().use(compression(), cache());
    app.get("/", (_, res) => {
      res.type("text/event-stream").write("data: 1\n\n");
      res.flush();
    });
    const response = await (await listen(createServer(app))).open("/", { "accept-encoding": "gzip" });
    const [event] = await once(response.on("error", () => {}).pipe(createGunzip()), "data");
    expect(`${event}`).toBe("data: 1\n\n");
  });
});
