import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, it, onTestFinished } from "vitest";

const WRITER = `
  import { Draft } from "./files.ts";
  await new Draft("snapshot").write("cached data");
  console.log("written");
  setInterval(() => {}, 1000);`;

it.each(["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR2"])(
  "leaves no draft behind on %s",
  async (signal) => {
    const cwd = mkdtempSync(join(tmpdir(), "cairn-draft-"));
    onTestFinished(() => rmSync(cwd, { recursive: true }));
    const stdin = { contents: WRITER, resolveDir: "src/cli" };
    const { outputFiles } = buildSync({ stdin, bundle: true, write: false, platform: "node", format: "esm" });
    writeFileSync(join(cwd, "writer.mjs"), outputFiles[0].text);
    const child = spawn(process.execPath, ["writer.mjs"], { cwd });
    await once(child.stdout, "data");
    expect(readdirSync(cwd)).toHaveLength(2);
    child.kill(signal);
    await once(child, "exit");
    expect(readdirSync(cwd)).toEqual(["writer.mjs"]);
  },
);
