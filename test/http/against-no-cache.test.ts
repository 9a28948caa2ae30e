// Generates small apps, runs each with and without the cache, and compares what every user gets.
// HTTP_SEEDS=1000 runs more apps than the default.
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { Readable } from "node:stream";
import cookies from "@fastify/cookie";
import { createAdaptorServer } from "@hono/node-server";
import { honoCache } from "cairn-cache/http";
import { expressCache, fastifyCache } from "cairn-cache/node";
import { MemoryStore } from "cairn-cache/stores";
import compression from "compression";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import { describe, expect, it } from "vitest";
import { listen } from "./frameworks.ts";
import { randomPicker } from "./random.ts";
import { gate } from "./stage.ts";

const SEEDS = Number(process.env.HTTP_SEEDS ?? 25);
const COMPARED = ["cache-control", "content-language", "set-cookie", "x-frame-options", "x-route", "x-user"];
const PUBLIC = "public, s-maxage=600";

function planOf(seed) {
  const pick = randomPicker(seed);
  return {
    outerPolicy: pick("none", "public", "by user"),
    outerCookie: pick(false, true),
    outerLanguage: pick(false, false, true),
    routePolicy: pick(undefined, undefined, PUBLIC, PUBLIC, "private"),
    routeCookie: pick(false, false, false, true),
    removes: pick(undefined, "x-frame-options", "x-user"),
    body: pick("whole", "stream", "flushed stream"),
    firstCall: pick("answers", "answers", "throws 500", "throws 408", "loses its client"),
    users: Array.from({ length: 6 }, () => pick("", "", "ann", "bob")),
  };
}

/** What the app does, in terms that every framework has. */
function behaviourOf(plan) {
  const clientLeft = gate();
  const routeEnded = gate();
  const app = {
    calls: 0,
    clientLeft,
    routeEnded,
    before(user, { set, setCookie }) {
      set("x-frame-options", "DENY");
      set("x-user", user || "visitor");
      if (plan.outerPolicy === "public") set("cache-control", PUBLIC);
      if (plan.outerPolicy === "by user") set("cache-control", user ? "private, no-store" : PUBLIC);
      if (plan.outerLanguage) set("content-language", user ? "fr" : "en");
      if (plan.outerCookie && user) setCookie("session", user);
    },
    route(user, { set, setCookie, remove, hasLeft }) {
      const trouble = ++app.calls === 1 ? plan.firstCall : "answers";
      set("content-type", "text/plain");
      set("x-route", "yes");
      if (plan.routePolicy) set("cache-control", plan.routePolicy);
      if (plan.routeCookie) setCookie("seen", user || "visitor");
      if (plan.removes) remove(plan.removes);
      if (trouble.startsWith("throws"))
        throw Object.assign(new Error("failed"), { status: +trouble.slice(-3) });
      const isPersonal = plan.routePolicy ? plan.routePolicy === "private" : plan.outerPolicy !== "public";
      const text = `page for ${isPersonal ? user : "all"};`;
      if (plan.body === "whole" && trouble === "answers") return text;
      return (async function* () {
        try {
          yield text;
          if (trouble === "loses its client") await clientLeft.opened;
          if (!hasLeft()) yield "end";
        } finally {
          routeEnded.open();
        }
      })();
    },
  };
  return app;
}

const options = () => ({ stores: [new MemoryStore()], bodyTimeout: Infinity });

const BUILDERS = {
  async Express(behaviour, plan, isCached) {
    const app = express();
    const toolsOf = (res) => ({
      set: (name, value) => res.setHeader(name, value),
      setCookie: (name, value) => res.cookie(name, value),
      remove: (name) => res.removeHeader(name),
      hasLeft: () => res.destroyed,
    });
    app.use(compression(), (req, res, next) => {
      behaviour.before(req.get("x-name"), toolsOf(res));
      next();
    });
    if (isCached) app.use(expressCache(options()));
    app.get("/", async (req, res) => {
      res.on("close", behaviour.clientLeft.open);
      const body = behaviour.route(req.get("x-name"), toolsOf(res));
      if (typeof body === "string") return void res.send(body);
      for await (const chunk of body) {
        res.write(chunk);
        if (plan.body === "flushed stream") res.flush();
      }
      res.end();
    });
    app.use((error, _req, res, _next) => res.status(error.status).send("failed"));
    return createServer(app);
  },

  async Fastify(behaviour, _plan, isCached) {
    const app = Fastify();
    await app.register(cookies);
    const toolsOf = (reply) => ({
      set: (name, value) => reply.header(name, value),
      setCookie: (name, value) => reply.setCookie(name, value),
      remove: (name) => reply.removeHeader(name),
      hasLeft: () => reply.raw.destroyed,
    });
    app.addHook("onRequest", async (request, reply) =>
      behaviour.before(request.headers["x-name"], toolsOf(reply)),
    );
    if (isCached) app.addHook("preHandler", fastifyCache(options()));
    app.get("/", async (request, reply) => {
      reply.raw.on("close", behaviour.clientLeft.open);
      const body = behaviour.route(request.headers["x-name"], toolsOf(reply));
      return typeof body === "string" ? body : Readable.from(body);
    });
    await app.ready();
    return app.server;
  },

  async Hono(behaviour, _plan, isCached) {
    const app = new Hono();
    const toolsOf = (c) => ({
      set: (name, value) => c.header(name, value),
      setCookie: (name, value) => c.header("set-cookie", `${name}=${value}`, { append: true }),
      remove: (name) => c.header(name, undefined),
      hasLeft: () => c.req.raw.signal.aborted,
    });
    app.use(async (c, next) => {
      c.req.raw.signal.addEventListener("abort", behaviour.clientLeft.open);
      behaviour.before(c.req.header("x-name"), toolsOf(c));
      await next();
    });
    if (isCached) app.use(honoCache(options()));
    app.get("/", (c) => {
      const body = behaviour.route(c.req.header("x-name"), toolsOf(c));
      if (typeof body === "string") return c.body(body);
      return c.body(ReadableStream.from(body).pipeThrough(new TextEncoderStream()));
    });
    app.onError((error, c) => c.text("failed", error.status));
    return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false }) as Server;
  },
};

async function visit(build, plan, isCached) {
  const behaviour = behaviourOf(plan);
  const { get, open } = await listen(await build(behaviour, plan, isCached));
  if (plan.firstCall === "loses its client") {
    const response = await open("/", { "x-name": "" });
    await once(response, "data");
    response.destroy();
    await behaviour.routeEnded.opened;
  }
  const answers = [];
  for (const user of plan.users) {
    const { status, text, headers } = await get("/", { "x-name": user });
    answers.push({
      user,
      status,
      text,
      ...Object.fromEntries(COMPARED.map((name) => [name, headers[name]])),
    });
  }
  return { answers, calls: behaviour.calls };
}

describe.each(Object.entries(BUILDERS))("generated %s apps", (_, build) => {
  it("give each user with the cache what they give without it", {
    timeout: 60_000 + SEEDS * 1000,
  }, async () => {
    let callsSaved = 0;
    for (let seed = 1; seed <= SEEDS; seed++) {
      const plan = planOf(seed);
      const plain = await visit(build, plan, false);
      const cached = await visit(build, plan, true);
      expect(cached.answers, `seed ${seed}: ${JSON.stringify(plan)}`).toEqual(plain.answers);
      callsSaved += plain.calls - cached.calls;
    }
    expect(callsSaved).toBeGreaterThan(SEEDS / 4);
  });
});
