import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:http2";
import { type AddressInfo, createConnection } from "node:net";
import { Readable } from "node:stream";
import { text as textOf } from "node:stream/consumers";
import { createGunzip, gunzipSync } from "node:zlib";
import { expressCache, fastifyCache } from "cairn-cache/node";
import { MemoryStore } from "cairn-cache/stores";
import compression from "compression";
import express from "express";
import Fastify, { type FastifyInstance } from "fastify";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { listen } from "./frameworks.ts";
import { people } from "./people.ts";
import { gate, MINUTE, settle } from "./stage.ts";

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

  it("does not store a 404 of Fastify's own error handler under the lifetime of a hook", async () => {
    let calls = 0;
    const app = Fastify().addHook("onRequest", async (_, reply) => void reply.headers(MINUTE));
    app.addHook("preHandler", fastifyCache({ stores: [new MemoryStore()] }));
    app.get("/", async () => Promise.reject(Object.assign(new Error(`${++calls}`), { statusCode: 404 })));
    expect([(await app.inject("/")).statusCode, (await app.inject("/")).statusCode, calls]).toEqual([
      404, 404, 2,
    ]);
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

  it.each([
    ["GET", { etag: true }],
    ["POST", {}],
  ])(
    "delivers the first answer to a %s that waits, though Express closes the socket",
    async (method, options) => {
      // Express's own error page comes a turn after the second send. The gate keeps the answer held for longer.
      const hasClosed = gate();
      const store = new MapStore();
      const remove = store.remove.bind(store);
      store.remove = (...args) => hasClosed.opened.then(() => remove(...args));
      const digest = crypto.subtle.digest.bind(crypto.subtle);
      const slowDigest = vi.spyOn(crypto.subtle, "digest");
      slowDigest.mockImplementation((...args) => hasClosed.opened.then(() => digest(...args)));
      onTestFinished(() => slowDigest.mockRestore());

      const app = express().set("etag", false).set("env", "test");
      app.use(expressCache({ stores: [store], storeTimeout: "1m", ...options }), (_, res) => {
        res.set(MINUTE).send("first");
        settle().then(hasClosed.open);
        res.send("the second");
      });
      const { get } = await listen(createServer(app));
      expect(await get("/", {}, method)).toMatchObject({ status: 200, text: "first" });
    },
  );

  it.each([
    ["a route", (app, fail) => app.get("/:id", fail)],
    ["a callback for a parameter", (app, fail) => app.param("id", fail).get("/:id", () => {})],
    [
      "a mounted router with its own error handler",
      (app, fail) => app.use(express.Router().use(fail, (_error, _req, res, _next) => res.sendStatus(404))),
    ],
  ])("does not store a 404 that %s throws after a hook has set a lifetime", async (_, mount) => {
    let calls = 0;
    const app = express().set("env", "test");
    app.use(cache(), (_req, res, next) => res.set(MINUTE) && next());
    mount(app, () => {
      throw Object.assign(new Error(`${++calls}`), { status: 404 });
    });
    const { get } = await listen(createServer(app));
    expect([(await get("/1")).status, (await get("/1")).status, calls]).toEqual([404, 404, 2]);
  });

  it("lets Express close the socket after a second send, behind two caches too", async () => {
    const hasClosed = gate();
    const app = express().set("env", "test");
    app.use(cache(), cache(), (req, res) => {
      req.socket.once("close", hasClosed.open);
      res.set(MINUTE).send("first");
      res.send("the second");
    });
    // Nothing else would close a connection that its client keeps alive.
    const { port } = await listen(createServer({ keepAliveTimeout: 0 }, app));
    const client = createConnection(port, "127.0.0.1");
    client.write("GET / HTTP/1.1\r\nHost: site.test\r\n\r\n");
    expect(await textOf(client)).toMatch(/^HTTP\/1.1 200.*first$/s);
    await hasClosed.opened;
  });

  it("records a read that a route makes in the callback of a write", async () => {
    const { cache: dependsOn, nameOf, rename } = people();
    const app = express().use(
      expressCache({ stores: [new MemoryStore()], dependsOn, bodyTimeout: Infinity }),
    );
    app.get("/", (_, res) => {
      const writeSpaces = (left) =>
        left
          ? res.write(" ".repeat(10_000), () => writeSpaces(left - 1))
          : nameOf("1").then((name) => res.end(name));
      res.set(MINUTE);
      writeSpaces(80);
    });
    const { text } = await listen(createServer(app));
    expect((await text()).trim()).toBe("Ann");
    await rename("1", "Anna");
    expect((await text()).trim()).toBe("Anna");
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
