import { once } from "node:events";
import { PassThrough } from "node:stream";
import { honoCache } from "cairn-cache/http";
import { MemoryStore } from "cairn-cache/stores";
import { Hono } from "hono";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { type Call, FRAMEWORKS } from "./frameworks.ts";
import { gate, MINUTE, numbered, pass, stage, useClock } from "./stage.ts";

useClock();

const counting = ({ send, number }: Call) => send(`${number}`, MINUTE);

describe.each(Object.entries(FRAMEWORKS))("%s", (_, site) => {
  it("serves a hit with the route's bytes and this request's outer headers", async () => {
    const body = Buffer.from([0, 255, 128, 10]);
    const { get, counts } = await site(({ send }) => send(body, { ...MINUTE, "cache-tag": "t" }));
    const answers = [await get(), await get()];
    expect(
      answers.map(({ body, headers }) => [
        body,
        headers["content-length"],
        headers["x-request"],
        headers["cache-tag"],
      ]),
    ).toEqual([
      [body, "4", "1", undefined],
      [body, "4", "2", undefined],
    ]);
    expect([answers[1]?.headers["cache-status"], counts.calls]).toEqual(["cairn; hit; ttl=60", 1]);
  });

  it.each([
    ["public", MINUTE, "cookie", 1],
    ["private", { "cache-control": "private, max-age=60" }, "cookie", 4],
    ["with Set-Cookie", { ...MINUTE, "set-cookie": "a=1" }, "cookie", 4],
    ["for Authorization", MINUTE, "authorization", 4],
  ])(
    "shares among concurrent users a response that is %s only if it may",
    async (_, headers, field, calls) => {
      const { open, opened } = gate();
      const users = ["ann", "bob", "cy", "dee"];
      const { text, counts } = await site(async ({ send, req }) => {
        await opened;
        send(calls > 1 ? `${req.headers[field]}` : "all", headers);
      });
      const bodies = Promise.all(users.map((user) => text("/", { [field]: user })));
      await expect.poll(() => counts.requests, { timeout: 30_000 }).toBe(4);
      open();
      expect([await bodies, counts.calls]).toEqual([calls > 1 ? users : Array(4).fill("all"), calls]);
    },
  );

  it("answers conditions, ranges and HEAD, and fills from a conditional miss", async () => {
    const { get, counts } = await site(({ send }) => send("0123", { ...MINUTE, etag: '"a"' }));
    expect(await get("/", { "if-none-match": '"a"' })).toMatchObject({ status: 304, text: "" });
    expect(await get("/", { range: "bytes=1-2" })).toMatchObject({ status: 206, text: "12" });
    expect(await get("/", {}, "HEAD")).toMatchObject({
      status: 200,
      text: "",
      headers: { "content-length": "4" },
    });
    expect(counts.calls).toBe(1);
  });

  it("turns the route's 304 into the stored body", async () => {
    const { get } = await site(({ send, req }) =>
      req.headers["if-none-match"]
        ? send("", MINUTE, 304)
        : send("page", { ...MINUTE, etag: '"a"', "content-type": "text/css" }),
    );
    await get();
    pass(60);
    const { status, text, headers } = await get();
    expect([status, text, headers["cache-status"]]).toEqual([
      200,
      "page",
      "cairn; fwd=stale; fwd-status=304",
    ]);
    expect(headers["content-type"]).toContain("text/css");
  });

  it("invalidates before it answers an unsafe request, and by path", async () => {
    const { text, cache } = await site(counting);
    const bodies = [await text("/a"), await text("/a", {}, "DELETE"), await text("/a"), await text("/a")];
    await cache.invalidate({ path: "/a" });
    expect([...bodies, await text("/a")]).toEqual(["1", "2", "3", "3", "4"]);
  });

  it("stands in for a route that throws, and for one that answers too late", async () => {
    const [late, done] = [gate(), gate()];
    const { text } = await site(
      async ({ send, number }) => {
        if (number === 2) throw new Error("down");
        if (number === 3) await late.opened;
        send(`${number}`, { "cache-control": "max-age=1, stale-if-error=600" });
        if (number === 3) done.open();
      },
      { loadTimeout: 500 },
    );
    await text();
    pass(2);
    expect(await text()).toBe("1");
    pass(60);
    expect(await text()).toBe("1");
    late.open();
    await done.opened;
  });

  it.each([MINUTE, { "content-type": "text/event-stream" }])(
    "sends each chunk as it comes, with %j",
    async (headers) => {
      const source = new PassThrough();
      const { open } = await site(({ send }) => send(source, headers));
      source.write("a");
      const response = await open();
      expect(`${(await once(response, "data"))[0]}`).toBe("a");
      source.write("b");
      expect(`${(await once(response, "data"))[0]}`).toBe("b");
    },
  );

  it("passes a body over the limit whole, to a route that writes until it is told to wait", async () => {
    const { get, counts } = await site(
      async ({ res }) => {
        res.writeHead(200, MINUTE);
        for (let at = 0; at < 300; at++) if (!res.write(Buffer.alloc(10_000, at))) await once(res, "drain");
        res.end();
      },
      { maxBodySize: 1000 },
    );
    const expected = Buffer.concat(Array.from({ length: 300 }, (_, at) => Buffer.alloc(10_000, at)));
    expect([(await get()).body.equals(expected), (await get()).body.length, counts.calls]).toEqual([
      true,
      3e6,
      2,
    ]);
  });

  it("stores what a route writes in any of Node's ways", async () => {
    const { get } = await site(
      ({ res }) => {
        res.writeHead(200, "Fine", ["Cache-Control", "max-age=60", "X-A", "1", "X-A", "2"]);
        res.write("61", "hex", () => res.end("é"));
      },
      { etag: true },
    );
    for (const outcome of ["stored", "hit"]) {
      expect(await get()).toMatchObject({
        text: "aé",
        headers: { "x-a": "1, 2", "cache-status": expect.stringContaining(outcome) },
      });
    }
  });

  it.each(["before", "after"])(
    "does not store a body that was cut short as its client left %s the head",
    async (when) => {
      const [began, ended] = [gate(), gate()];
      const { start, text } = await site(async ({ res, send, number }) => {
        if (number > 1) return send("whole", MINUTE);
        const write = () => res.writeHead(200, MINUTE).write("part");
        if (when === "after") write();
        began.open();
        await once(res, "close");
        if (when === "before") write();
        res.end();
        ended.open();
      });
      const client = start().on("error", () => {});
      await began.opened;
      client.destroy();
      await ended.opened;
      expect(await text()).toBe("whole");
    },
  );

  it("keeps a request that only looks like another from filling its key", async () => {
    const { text, port } = await site(({ send, req }) => send(`${req.url}`, MINUTE));
    await text("/x/../a");
    await text("/b", { host: `127.0.0.1:${port}/a#` });
    expect(await text("/a")).toBe("/a");
  });

  it("lets those who wait go on when a route gives up on a client that has left", async () => {
    const { start, text, counts } = await site((call) => call.number > 1 && counting(call), {
      bodyTimeout: 5,
    });
    const leaving = start().on("error", () => {});
    await expect.poll(() => counts.calls, { timeout: 30_000 }).toBe(1);
    const waiting = text();
    await expect.poll(() => counts.requests, { timeout: 30_000 }).toBe(2);
    leaving.destroy();
    expect(await waiting).toBe("2");
  });

  it("leaves a GET with a body to the route", async () => {
    const { text } = await site(counting);
    expect([await text("/", { "content-length": "1" }, "GET", "x"), await text(), await text()]).toEqual([
      "1",
      "2",
      "2",
    ]);
  });

  it("passes on a status that no Response can have", async () => {
    const { get } = await site(({ res }) => res.writeHead(999, MINUTE).end("odd"));
    expect([await get(), await get()]).toMatchObject(Array(2).fill({ status: 999, text: "odd" }));
  });

  it("gives an exception of getCacheKey to the framework", async () => {
    const { get } = await site(counting, { getCacheKey: () => Promise.reject(new Error("no key")) });
    expect((await get()).status).toBe(500);
  });
});

describe("a route that sets its lifetime and then throws", () => {
  it.each(Object.entries(FRAMEWORKS))("is asked again behind %s", async (_, start) => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const { get, text } = await start(({ number, res, send }) => {
      res.setHeader("cache-control", "max-age=60");
      if (number === 1) throw new Error("The database is down");
      send(`${number}`, {});
    });
    expect(await get()).toMatchObject({ status: 500, headers: MINUTE });
    expect([await text(), await text()]).toEqual(["2", "2"]);
  });

  it("is asked again behind honoCache", async () => {
    let calls = 0;
    const app = new Hono().use(honoCache({ stores: [new MemoryStore()] }));
    app.onError((_, c) => c.text("failed", 500));
    app.get("/", (c) => {
      c.header("cache-control", "max-age=60");
      if (++calls === 1) throw new Error("The database is down");
      return c.text(`${calls}`);
    });
    const text = async () => (await app.request("/")).text();
    expect([await text(), await text(), await text()]).toEqual(["failed", "2", "2"]);
  });
});

it("stores a handler's own 500 that states a lifetime", async () => {
  expect(await stage(numbered(MINUTE, 500)).texts("/", "/")).toBe("1 1");
});
