import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, inject, it } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { EXPECTED, printed, script } from "../runtimes/script.ts";
import { ROOT, run } from "../support/tsc.ts";
import { ENTRY_POINTS } from "./entry-points.ts";
import { install, NODES, npm, write } from "./project.ts";

/** Each entry point's names, where `import` and `require` give the very same value. */
const NAMES = `(async () => {
  const names = {};
  for (const entry of ${JSON.stringify(Object.keys(ENTRY_POINTS))}) {
    const [required, imported] = [require(entry), await import(entry)];
    names[entry] = Object.keys(imported).filter((name) => imported[name] === required[name]);
  }
  console.log(JSON.stringify(names));
})();`;

it("installs from the tarball without a warning", async () => {
  const folder = write(join(inject("outside"), "quietly"), { "package.json": { private: true } });
  expect(await npm(folder, "install", inject("tarball"))).not.toMatch(/warn/);
});

describe.each([
  ["the tarball", async () => inject("project")],
  // This one is the last commit, not the working tree.
  ["a git URL", () => install(join(inject("outside"), "from-git"), `git+${pathToFileURL(ROOT)}`)],
])("installed from %s", (_, installed) => {
  let cwd: string;
  beforeAll(async () => {
    cwd = write(await installed(), {
      "job.mjs": script("esm"),
      "job.cjs": script("cjs"),
      "names.cjs": NAMES,
    });
  });

  it("brings its dependencies, and no optional peer", () => {
    const packages = readdirSync(join(cwd, "node_modules")).flatMap((name) =>
      name.startsWith("@")
        ? readdirSync(join(cwd, "node_modules", name)).map((inner) => `${name}/${inner}`)
        : name,
    );
    expect(packages.filter((name) => !name.startsWith(".")).sort()).toEqual(
      ["cairn-cache", ...Object.keys(manifest.dependencies)].sort(),
    );
  });

  describe.each(NODES)("on Node %s", (_, node) => {
    const runNode = (...args: string[]) => run(node, args, { cwd, env: {} });

    it.each([
      ["import", "job.mjs"],
      ["require", "job.cjs"],
    ])("does its main job by %s", async (_, file) => {
      expect(printed(await runNode(file))).toEqual(EXPECTED);
    });

    it("loads every entry point, as one copy for import and require", async () => {
      expect(printed(await runNode("names.cjs"))).toEqual(ENTRY_POINTS);
    });

    // Through the link and the #! line, as a shell runs it.
    const command = (...args: string[]) =>
      run(join(cwd, "node_modules/.bin/cairn-cache"), args, { cwd, env: { PATH: dirname(node) } });

    it("runs the command", async () => {
      expect(await command("--version")).toEqual({ code: 0, output: `${manifest.version}\n` });
      expect(await command("keygen")).toEqual({ code: 0, output: expect.stringMatching(/^[\w+/]{43}=\n$/) });
    });

    it("has the command name the client to install for a URL", async () => {
      write(cwd, { "cache.db": "" });
      const { code, output } = await command("keys", "user", "--url", "file:cache.db");
      expect(output).toContain("npm install @libsql/client");
      expect(code).not.toBe(0);
    });
  });
});
