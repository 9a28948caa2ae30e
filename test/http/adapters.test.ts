// What all three adapters do alike, each through its framework's own way of answering and of handling errors.
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { createAdaptorServer } from "@hono/node-server";
import { honoCache } from "cairn-cache/http";
import { expressCache, fastifyCache } from "cairn-cache/node";
import { MemoryStore } from "cairn-cache/stores";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import { describe, expect, it } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { listen } from "./frameworks.ts";
import { people } from "./people.ts";
import { cc, gate, MINUTE, settle } from "./stage.ts";

/**
 * Each builds a server. A hook before the cache sets `before`. The route gives `{ status, headers, body }`, where the body
 * may be an async iterable. The error handler answers with the error's status and `onError` as its headers.
 */
const SERVERS = {
  async Express(options, route, { before, onError }) {
    const cache = expressCache(options);
    const app = express().use((_req, res, next) => res.set(before) && next(), cache);
    app.get("/", async (_, res) => {
      const { status, headers, body } = await route((fields) => res.set(fields));
      res.status(status).set(headers);
      if (typeof body === "string") res.send(body);
      else Readable.from(body).pipe(res);
    });
    app.use((error, _req, res, _next) => res.status(error.status).set(onError).send(error.message));
    return { cache, server: createServer(app) };
  },

  async Fastify(options, route, { before, onError }) {
    const cache = fastifyCache(options);
    const app = Fastify();
    app.addHook("onRequest", async (_, reply) => void reply.headers(before));
    app.setErrorHandler(async (error, _, reply) =>
      reply.code(error.status).headers(onError).send(error.message),
    );
    app.get("/", { preHandler: cache }, async (_, reply) => {
      const { status, headers, body } = await route((fields) => reply.headers(fields));
      reply.code(status).headers(headers);
      return typeof body === "string" ? body : Readable.from(body);
    });
    await app.ready();
    return { cache, server: app.server };
  },

  async Hono(options, route, { before, onError }) {
    const cache = honoCache(options);
    const set = (c, fields) => {
      for (const field of Object.entries(fields)) c.header(...field);
    };
    const app = new Hono().use((c, next) => set(c, before) ?? next(), cache);
    app.onError((error, c) => c.text(error.message, error.status, onError));
    app.get("/", async (c) => {
      const { status, headers, body } = await route((fields) => set(c, fields));
      const content =
        typeof body === "string" ? body : ReadableStream.from(body).pipeThrough(new TextEncoderStream());
      return c.body(content, status, headers);
    });
    return { cache, server: createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false }) };
  },
};

describe.each(Object.entries(SERVERS))("the adapter for %s", (_, build) => {
  async function site(route, { before = {}, onError = {}, ...options } = {}) {
    let calls = 0;
    const { cache, server } = await build(
      { stores: [new MemoryStore()], bodyTimeout: Infinity, ...options },
      async (set) => ({ status: 200, headers: MINUTE, ...(await route(++calls, set)) }),
      { before, onError },
    );
    const client = await listen(server);
    return { cache, ...client, twice: async () => `${await client.text()} ${await client.text()}` };
  }

  it("drops a page when a user that its route read is removed, and not for another", async () => {
    const { cache, nameOf, rename } = people();
    const { twice } = await site(async (call) => ({ body: `${await nameOf("1")}:${call}` }), {
      dependsOn: cache,
    });
    expect(await twice()).toBe("Ann:1 Ann:1");
    await rename("2", "Bo");
    expect(await twice()).toBe("Ann:1 Ann:1");
    await rename("1", "Anna");
    expect(await twice()).toBe("Anna:2 Anna:2");
  });

  it("counts a read that comes after more of the body than a socket takes at once", async () => {
    const { cache, nameOf, rename } = people();
    async function* page(call) {
      for (let part = 0; part < 8; part++) {
        yield " ".repeat(100_000);
        await settle();
      }
      yield `${await nameOf("1")}:${call}`;
    }
    const { text } = await site((call) => ({ body: page(call) }), { dependsOn: cache });
    expect([(await text()).trim(), (await text()).trim()]).toEqual(["Ann:1", "Ann:1"]);
    await rename("1", "Anna");
    expect((await text()).trim()).toBe("Anna:2");
  });

  it("refuses dependsOn on shared stores without a coordinator", async () => {
    await expect(site(() => ({}), { stores: [new MapStore()], dependsOn: people().cache })).rejects.toThrow(
      "coordinator: new",
    );
  });

  it("has one request revalidate an expired page while the others get the old one", async () => {
    const [started, finish] = [gate(), gate()];
    const { text, twice, cache } = await site(async (call) => {
      if (call === 2) {
        started.open();
        await finish.opened;
      }
      return { body: `${call}` };
    });
    await text();
    await cache.expire({ path: "/" });
    const revalidating = text();
    await started.opened;
    expect(await twice()).toBe("1 1");
    finish.open();
    expect([await revalidating, await twice()]).toEqual(["2", "2 2"]);
  });

  it.each([400, 401, 403, 404, 408, 410, 422, 451])(
    "stores a %i that the route sends with a lifetime",
    async (status) => {
      expect(await (await site((call) => ({ status, body: `${call}` }))).twice()).toBe("1 1");
    },
  );

  it("stores a 404 that the route sends under the lifetime of an earlier hook", async () => {
    const { twice } = await site((call) => ({ status: 404, headers: {}, body: `${call}` }), {
      before: MINUTE,
    });
    expect(await twice()).toBe("1 1");
  });

  it.each([
    ["is not stored", 404, "an earlier hook", { before: MINUTE }],
    ["is not stored", 410, "the route, before it threw", { inRoute: MINUTE }],
    ["is not stored", 403, "an earlier hook", { before: { "cdn-cache-control": "max-age=60" } }],
    ["is not stored", 408, "the error handler", { onError: MINUTE }],
    ["is not stored", 200, "defaultTtl", { defaultTtl: "1m" }],
    ["is stored", 404, "the error handler", { before: cc("max-age=3600"), onError: MINUTE }],
    ["is stored", 404, "defaultTtl", { defaultTtl: "1m" }],
  ])(
    "an error page %s if it is a %i with a lifetime from %s",
    async (fate, status, _, { inRoute = {}, ...options }) => {
      const { twice } = await site((call, set) => {
        set(inRoute);
        throw Object.assign(new Error(`${call}`), { status });
      }, options);
      expect(await twice()).toBe(fate === "is stored" ? "1 1" : "1 2");
    },
  );
});
