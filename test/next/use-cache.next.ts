import { describe, expect, onTestFinished, test } from "vitest";
import { launchChromium } from "../browser/chromium.ts";
import { countLines, revalidate, testGuarantees, testSoftRevalidation, useSite, valuesOf } from "./site.ts";

const site = useSite(16, "components");

describe.each([
  ['"use cache" in a dynamic page', "use-cache"],
  ['"use cache" in a prerendered page', "prerendered"],
])("%s", (_, route) => {
  testGuarantees(site, route);
  testSoftRevalidation(site, route);
});

test("the build does not connect to Redis, and its page is served until it is revalidated", async () => {
  expect(site.connectionsInBuild).toBe(0);
  site.origin.record("built").version++;
  expect(await valuesOf(site.servers, "/prerendered/built")).toEqual(["v1", "v1"]);
  await revalidate(site.a, { tag: "built" });
  expect(await valuesOf(site.servers, "/prerendered/built")).toEqual(["v2", "v2"]);
});

test("a page that Next.js joins to a call from before an invalidation is not kept", async () => {
  const record = site.origin.record("joined");
  const release = record.hold();
  const calling = site.a.get("/use-cache/joined");
  await expect.poll(() => record.loads).toBe(2);
  record.version++;
  await revalidate(site.b, { tag: "joined" });
  const rendering = site.a.get("/joining");
  await expect.poll(() => countLines([site.a], /^the page has called/)).toBeGreaterThan(0);
  // Next.js takes a few ticks to join the call.
  await site.a.get(site.fresh("use-cache").path);
  release();
  expect((await rendering).value).toBe("v1");
  await calling;
  expect((await site.b.get("/joining")).value).toBe("v2");
});

test("a function that throws is not cached, and holds nobody up", async () => {
  const { path, record } = site.fresh("use-cache");
  record.status = 500;
  expect((await site.a.get(path)).value).toBeUndefined();
  record.status = 200;
  expect((await site.b.get(path)).value).toBe("v1");
});

test("after a Server Action with updateTag, its user sees the write on both servers", async () => {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const { path, record } = site.fresh("use-cache");
  await site.b.get(path);
  await page.goto(site.a.url + path, { waitUntil: "networkidle" });

  await page.getByRole("button").click();
  await expect.poll(() => page.getByRole("status").textContent()).toBe("v2");
  await page.goto(site.b.url + path);
  expect(await page.getByRole("status").textContent()).toBe("v2");
  expect(record.loads).toBe(2);
});

test("a plain namespace works in a server component", async () => {
  const { path, record } = site.fresh("namespace");
  for (const _ of [1, 2]) expect((await site.a.get(path)).value).toBe("v1");
  expect(record.loads).toBe(1);
});

test("the cache has reported no error, and Next.js has not taken its clock for a page's", () => {
  expect(countLines(site.servers, /^cache error|Date\.now|randomUUID/)).toBe(0);
});
