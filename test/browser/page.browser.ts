import type { Browser, BrowserContextOptions } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { npmStart, type Started } from "../workers/npm-start.ts";
import { launchChromium } from "./chromium.ts";

let browser: Browser;
let worker: Started;
beforeAll(async () => {
  browser = await launchChromium();
  worker = await npmStart("test/browser/staged-worker.js");
});
afterAll(() => Promise.all([browser?.close(), worker?.stop()]));

/** On a connection of its own, since workerd may be closing one that has been idle. */
const ask = async (path: string, init?: RequestInit) =>
  (await fetch(worker.url + path, { ...init, headers: { connection: "close" } })).json();

/** The time in the Worker and in the page. It moves only when a test moves it. */
let now = Date.now();
const stage = () => ask("/stage", { method: "POST", body: JSON.stringify({ now }) });

/** Runs in the page: stops its clock, and counts the calls whose answers it has yet to read. */
function stagePage(start: number) {
  const state = { now: start, calls: 0 };
  const { fetch } = window;
  const { json } = Response.prototype;
  Object.assign(window, { state });
  Date.now = () => state.now;
  window.fetch = (...args) => {
    state.calls++;
    return fetch(...args);
  };
  Response.prototype.json = function () {
    return json.call(this).finally(() => state.calls--);
  };
}

/** The page, with nothing in the cache. A script's error or a request to another host fails the test. */
async function open(options: BrowserContextOptions = {}) {
  now += 60_000;
  await stage();
  for (const team of ["math", "physics"]) await ask(`/demo/teams/${team}`, { method: "DELETE" });
  const page = await browser.newPage({ viewport: { width: 1100, height: 800 }, ...options });
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(`${error}`));
  page.on("request", (request) => request.url().startsWith(worker.url) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.addInitScript(stagePage, now);
  await page.goto(worker.url);

  /** Moves both clocks, once no answer with the old time is on its way to the page. */
  async function pass(ms: number) {
    await page.waitForFunction("state.calls === 0");
    now += ms;
    await stage();
    await page.evaluate(`state.now = ${now}`);
  }

  /** Presses a button, and gives the row that this adds to the log. */
  async function press(name: string | RegExp) {
    const before = await page.evaluateHandle(() => document.querySelector("#log tr"));
    await page.getByRole("button", { name, exact: true }).click();
    await page.waitForFunction((row) => document.querySelector("#log tr") !== row, before);
    return latest();
  }
  async function latest() {
    const [request, tier, entry, time, result] = await page
      .locator("#log tr:first-child td")
      .allTextContents();
    return { request, tier, entry, ms: Number.parseInt(time ?? "", 10), result };
  }
  const shows = (selector: string) => expect.poll(() => page.locator(selector).textContent());
  const loads = async () => Number((await ask("/demo/entries/ada")).loads);
  return { page, press, latest, shows, loads, pass };
}

describe("the page of the example Worker", () => {
  it("shows which tier answered and how fast, and the entry going from fresh to stale and back", async () => {
    const { page, press, shows, pass } = await open();
    await shows("#state").toMatch(/^no entry/);
    const first = await press("Read");
    expect(first).toMatchObject({ tier: "origin", entry: "miss", result: "Ada Lovelace" });
    expect(first.ms).toBeGreaterThanOrEqual(300);
    await shows("#state").toMatch(/^fresh/);
    expect(await press("Read")).toMatchObject({ tier: "memory", entry: "fresh" });
    expect(await press("Read with empty memory")).toMatchObject({ tier: "Cache API", entry: "fresh" });

    const bandsUnderNow = () =>
      page.evaluate(() => {
        const { left } = (document.querySelector("#now") as Element).getBoundingClientRect();
        return [...document.querySelectorAll(".band")]
          .filter(
            (band) => band.getBoundingClientRect().left <= left && left < band.getBoundingClientRect().right,
          )
          .map((band) => band.textContent);
      });
    await pass(1000);
    await expect.poll(bandsUnderNow).toEqual(["fresh"]);
    await pass(8000);
    await shows("#state").toMatch(/^stale/);
    await expect.poll(bandsUnderNow).toEqual(["stale"]);

    expect(await press("Read")).toMatchObject({ tier: "memory", entry: "stale" });
    await shows("#state").toMatch(/^fresh/);
    await pass(1000);
    await expect.poll(bandsUnderNow).toEqual(["fresh"]);
    expect(await page.locator(".dot").count()).toBe(4);
  });

  it("fires 100 reads at once, which all wait for one load", async () => {
    const { page, press, latest, shows, loads } = await open();
    await press("Read");
    const before = await loads();
    await press("Fire 100 reads");
    await shows("#burst-result").toBe("1 load");
    expect((await loads()) - before).toBe(1);
    // A read that had been queued until the load was over would have hit memory.
    expect(await page.locator("#burst .origin").count()).toBe(100);
    expect((await latest()).result).toContain("100 waited");
  });

  it("shows that renaming a user drops the cached page of their team, and no other", async () => {
    const { page, press, shows } = await open();
    const readTeamOf = async (id: string) => {
      await page.getByLabel("User").selectOption(id);
      await press("Read");
      return press("Read team page");
    };
    expect(await readTeamOf("lise")).toMatchObject({ tier: "origin" });
    expect(await readTeamOf("emmy")).toMatchObject({ tier: "origin", result: "Ada Lovelace, Emmy Noether" });
    await shows("#team-state").toBe("built from ada, emmy");
    expect(await press("Read team page")).toMatchObject({ tier: "memory" });

    await page.getByLabel("Name").fill("Amalie Noether");
    await press("Save");
    await shows("#team-state").toBe("dropped, because emmy changed");
    expect(await press("Read team page")).toMatchObject({ tier: "origin" });
    await shows("#team-members").toBe("Ada Lovelace, Amalie Noether");
    expect(await readTeamOf("lise")).toMatchObject({ tier: "memory" });
  });

  it("invalidates a tag, which drops the users of that team and no other", async () => {
    const { page, press, shows } = await open();
    const read = async (id: string) => {
      await page.getByLabel("User").selectOption(id);
      return (await press("Read")).tier;
    };
    for (const id of ["lise", "emmy", "ada"]) expect(await read(id)).toBe("origin");
    await shows("#state").toMatch(/^fresh/);
    await press("Invalidate tag team:math");
    await shows("#state").toMatch(/^no entry/);
    expect([await read("lise"), await read("emmy"), await read("ada")]).toEqual([
      "memory",
      "origin",
      "origin",
    ]);
  });

  it("serves a stale entry while the origin is broken, but not an invalidated one", async () => {
    const { page, press, shows, pass } = await open();
    await press("Read");
    await shows("#state").toMatch(/^fresh/);
    await page.getByLabel("Break the origin").check();
    await pass(9000);
    await shows("#state").toMatch(/^stale/);
    expect(await press("Read")).toMatchObject({ entry: "stale", result: "Ada Lovelace" });
    await press(/^Invalidate/);
    expect(await press("Read")).toMatchObject({ tier: "nobody", result: expect.stringMatching(/^502/) });
    await page.getByLabel("Break the origin").uncheck();
    expect(await press("Read")).toMatchObject({ tier: "origin", result: "Ada Lovelace" });
  });

  it("shows a saved name as text, and says why it refuses one", async () => {
    const { page, press } = await open();
    await page.getByLabel("User").selectOption("emmy");
    await press("Read");
    await page.getByLabel("Name").fill("x".repeat(101));
    expect((await press("Save")).result).toMatch(/^400: name must be/);

    const name = `<img src="x"> <b>Emmy</b> &amp; "co"`;
    await page.getByLabel("Name").fill(name);
    await press("Save");
    expect(await press("Read")).toMatchObject({ tier: "origin", result: name });
    expect((await press("Read team page")).result).toContain(name);
    expect(await page.locator("main img, main b").count()).toBe(0);
  });

  it("says so when the Worker cannot be reached, and leaves its buttons usable", async () => {
    const { page, press } = await open();
    await page.context().setOffline(true);
    expect((await press("Read")).result).toContain("did not answer");
    await press("Fire 100 reads");
    await expect.poll(() => page.locator("#burst .failed").count()).toBe(100);
    await expect.poll(() => page.locator("#fire").isEnabled()).toBe(true);
  });

  it("fits a phone", async () => {
    const { page, press } = await open({ viewport: { width: 360, height: 740 } });
    await press("Read");
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  });
});
