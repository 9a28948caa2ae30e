import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { launchChromium } from "../browser/chromium.ts";
import { freePort, installPackage } from "./next-app.ts";

const EXAMPLE = join(import.meta.dirname, "../../examples/next");

test("npm start runs the example as two servers, and its button renews the page on both", async () => {
  installPackage(EXAMPLE);
  const [PORT_A, PORT_B, REDIS_PORT] = await Promise.all([freePort(), freePort(), freePort()]);
  const { REDIS_URL: _, ...inherited } = process.env;
  const env = {
    ...inherited,
    PORT_A,
    PORT_B,
    REDIS_PORT,
    NODE_ENV: "production",
    NEXT_TELEMETRY_DISABLED: "1",
  };
  // In a process group of its own, which ends as it would with Ctrl+C.
  const example = spawn("npm", ["start"], { cwd: EXAMPLE, env, detached: true });
  const closed = once(example, "close");
  onTestFinished(async () => {
    if (example.exitCode === null) process.kill(-example.pid, "SIGINT");
    await closed;
  });
  let output = "";
  await new Promise((resolve, reject) => {
    for (const stream of [example.stdout, example.stderr]) {
      stream.on("data", (chunk) => {
        output += chunk;
        if (output.match(/Ready in/g)?.length === 2) resolve();
      });
    }
    closed.then(() => reject(new Error(output)));
  });

  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const [a, b] = await Promise.all([browser.newPage(), browser.newPage()]);
  const renderOf = async (page) => [
    await page.textContent("strong"),
    await page.getAttribute("time", "datetime"),
  ];
  await Promise.all([a.goto(`http://127.0.0.1:${PORT_A}`), b.goto(`http://127.0.0.1:${PORT_B}`)]);
  expect(await b.textContent("strong")).toBe("the build");
  await expect.poll(() => a.textContent("time")).toMatch(/^\d+ s$/);

  await a.getByRole("button").click();
  await expect.poll(() => a.textContent("strong")).toBe("server A");
  await b.reload();
  await a.reload();
  expect(await b.textContent("strong")).toBe("server B");
  expect(await renderOf(a)).toEqual(await renderOf(b));
}, 600_000);
