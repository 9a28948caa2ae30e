import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { cc, FLEETS, gate, MINUTE, numbered, pass, settle, stage, useClock } from "./stage.ts";

useClock();

describe("a request behind another that the handler has not answered", () => {
  it.each([
    ["does not wait if it asks for an event stream", { accept: "text/event-stream" }, Infinity],
    ["waits no longer than bodyTimeout", {}, 20],
  ])("%s", async (_, headers, bodyTimeout) => {
    const [started, firstEvent] = [gate(), gate()];
    const route = async (_, call) => {
      started.open();
      if (call === 1) await firstEvent.opened;
      return new Response(`${call}`);
    };
    const { send } = stage(route, { bodyTimeout, loadTimeout: "1h" });
    const first = send("/", headers);
    await started.opened;
    expect(await (await send("/", headers)).text()).toBe("2");
    firstEvent.open();
    expect(await (await first).text()).toBe("1");
  });
});

it("passes bodies through once those being collected hold 16 MiB, and stores again afterwards", async () => {
  const finish = gate();
  const size = 2 ** 20;
  const route = () => {
    const body = new ReadableStream({
      start: (controller) => controller.enqueue(new Uint8Array(size)),
      pull: (controller) => finish.opened.then(() => controller.close()),
    });
    return new Response(body, { headers: MINUTE });
  };
  const { send, get, build, ctx } = stage(route, { stores: [new MemoryStore({ maxBytes: 2 ** 28 })] });
  const responses = await Promise.all(Array.from({ length: 24 }, (_, at) => send(`/${at}`)));
  await settle();
  finish.open();
  for (const response of responses) expect((await response.arrayBuffer()).byteLength).toBe(size);
  await ctx.drain();
  expect((await build().count()).val?.responses).toBe(16);
  await get("/later");
  expect((await get("/later")).outcome).toMatch(/^hit/);
});

it("answers a range of an expired file that has changed with that range", async () => {
  const { get } = stage((request, call) => {
    const headers = { ...MINUTE, etag: `"${call}"` };
    if (!request.headers.has("range")) return new Response(`${call}bcdef`, { headers });
    return new Response(`${call}b`, { status: 206, headers: { ...headers, "content-range": "bytes 0-1/6" } });
  });
  await get();
  pass(61);
  expect(await get("/", { range: "bytes=0-1" })).toMatchObject({ status: 206, text: "2b" });
});

it.each([
  ["Cache-Vary", { "cache-vary": "query=page" }, {}],
  ["getCacheKey", {}, { getCacheKey: () => "" }],
])("does not serve a redirect for its own target when %s narrows the key", async (_, vary, options) => {
  const headers = { ...MINUTE, ...vary };
  const redirect = numbered({ ...headers, location: "/a" }, 301);
  const { get } = stage(
    (request, call) => (request.url.includes("utm") ? redirect : numbered(headers))(request, call),
    options,
  );
  expect([(await get("/a?utm_source=x")).status, (await get("/a")).status]).toEqual([301, 200]);
});

const HOUR = 3600;

describe.each(Object.entries(FLEETS))("a stale-if-error longer than keepStale, with %s", (_, fleet) => {
  it("stands in to its end, on one call for all who wait", async () => {
    const headers = cc(`max-age=60, stale-if-error=${72 * HOUR}`);
    const { text, seen } = stage(
      (request, call) => numbered(headers, call > 1 ? 503 : 200)(request, call),
      fleet()(),
    );
    await text();
    pass(72 * HOUR);
    expect([await Promise.all([text(), text(), text()]), seen.length]).toEqual([["1", "1", "1"], 2]);
    pass(60);
    expect(await text()).toBe("3");
  });
});

it.each(Object.entries(FLEETS))(
  "lets no page stand in that was invalidated while the handler failed, with %s",
  async (_, fleet) => {
    const { texts, build } = stage(async (request, call) => {
      if (call === 2) await build().invalidate({ path: "/" });
      return numbered(cc("max-age=60, stale-if-error=600"), call > 1 ? 503 : 200)(request, call);
    }, fleet()());
    await texts("/");
    pass(61);
    expect(await texts("/")).toBe("2");
  },
);

it("keeps only the responses that ask for it any longer, and nothing for good", async () => {
  const { texts, persistentMap } = stage(({ url }) => {
    const directives = url.includes("long") ? `max-age=60, stale-if-error=${5 * HOUR}` : "max-age=60";
    return new Response("", {
      headers: url.includes("?") ? { ...cc(directives), "cache-vary": "query=v" } : cc(directives),
    });
  });
  await texts("/short", "/long", "/ruled?v=1");
  const lives: number[] = [];
  for await (const { entry } of new MemoryStore({ persistentMap }).list("http"))
    lives.push((entry.staleUntil - Date.now()) / 1000);
  expect(lives.sort((a, b) => a - b)).toEqual([60 + HOUR, 60 + HOUR, 60 + 5 * HOUR, 24 * HOUR]);
});
