import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { gate, MINUTE, numbered, pass, settle, stage, useClock } from "./stage.ts";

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
