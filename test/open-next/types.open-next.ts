import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { blocksOf } from "../docs/markdown.ts";
import { ROOT, tsc } from "../support/tsc.ts";
import { APP } from "./build-app.ts";

/** Shows that OpenNext's types were found, and that they can refuse an override. */
const WRONG = `import { defineCloudflareConfig } from "@opennextjs/cloudflare";
import { openNextCache } from "cairn-cache/open-next";
// @ts-expect-error
defineCloudflareConfig({ incrementalCache: openNextCache({}).tagCache });`;

it("fits OpenNext's types, in the app's configuration and in the manual's", async () => {
  const folder = join(APP, ".wrangler");
  const [example] = blocksOf(readFileSync(join(ROOT, "docs/open-next.md"), "utf8"));
  const compilerOptions = { module: "esnext", moduleResolution: "bundler" };
  const files = ["../open-next.config.ts", "manual.ts", "wrong.ts"];
  const config = { extends: join(ROOT, "test/types/tsconfig.json"), compilerOptions, files, include: [] };
  writeFileSync(join(folder, "manual.ts"), example.code);
  writeFileSync(join(folder, "wrong.ts"), WRONG);
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config));
  expect(await tsc(folder)).toEqual({ code: 0, output: "" });
});
