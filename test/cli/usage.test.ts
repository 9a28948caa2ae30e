import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { withEncryption } from "cairn-cache/middleware";
import { beforeAll, describe, expect, it } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { inProcess } from "./in-process.ts";
import { BIN, closedPort, commandWith, type Env, folder, outcomeOf, ROOT, start } from "./process.ts";

describe.concurrent("the built command", () => {
  const cli = commandWith();

  it("is a script that tells the package's version", async () => {
    expect(readFileSync(BIN, "utf8")).toMatch(/^#!\/usr\/bin\/env node\n/);
    expect(await cli("--version")).toMatchObject({ code: 0, stdout: `${manifest.version}\n` });
  });

  it("makes a new key each time, which withEncryption takes", async () => {
    const [{ stdout }, { json }] = await Promise.all([cli("keygen"), cli("keygen --json")]);
    expect(stdout.trim()).not.toBe(json.key);
    for (const key of [stdout, json.key]) expect(await withEncryption(key)).toHaveProperty("wrap");
  });

  describe("installed without any client", () => {
    const installed = join(folder, "installed");
    beforeAll(() => {
      for (const name of ["dist", "package.json"])
        cpSync(join(ROOT, name), join(installed, name), { recursive: true });
      for (const name of Object.keys(manifest.dependencies)) {
        mkdirSync(dirname(join(installed, "node_modules", name)), { recursive: true });
        symlinkSync(join(ROOT, "node_modules", name), join(installed, "node_modules", name));
      }
    });

    it.each([
      ["redis", "ioredis"],
      ["upstash+http", "@upstash/redis"],
      ["libsql+http", "@libsql/client"],
    ])("names the package that %s needs, which is an optional peer", async (scheme, name) => {
      const env = { CAIRN_CACHE_URL: `${scheme}://127.0.0.1:${await closedPort()}`, CAIRN_CACHE_TOKEN: "t" };
      const { code, stderr } = await outcomeOf(
        start(["stats"], env, join(installed, manifest.bin["cairn-cache"])),
      );
      expect([code, stderr]).toEqual([1, expect.stringContaining(`npm install ${name}\n`)]);
      expect(manifest.peerDependenciesMeta[name]).toEqual({ optional: true });
    });
  });
});

describe("the command line", () => {
  it("has help for each command, and the manual has each command, option and variable", async () => {
    const manual = readFileSync(join(ROOT, "docs/cli.md"), "utf8");
    const overview = await inProcess()("--help");
    const commands = overview.stdout
      .split("Commands:")[1]
      .split("\n\n")[0]
      .match(/(?<=^ {2})\w+/gm);
    expect(commands).toEqual([
      "stats",
      "keys",
      "inspect",
      "invalidate",
      "expire",
      "prune",
      "snapshot",
      "restore",
      "keygen",
    ]);
    for (const command of commands) {
      const { code, stdout } = await inProcess()(`${command} --help`);
      expect([code, stdout]).toEqual([0, expect.stringMatching(`^Usage: cairn-cache ${command} `)]);
      for (const word of [command, ...stdout.match(/--[a-z-]+|CAIRN_CACHE_\w+/g)])
        expect(manual).toContain(`\`${word}`);
    }
  });

  const url = { CAIRN_CACHE_URL: `file:${folder}/never-opened.db` };
  it.each<[string, string, Env?]>([
    ["", "Name a command"],
    ["constructor", "no command constructor"],
    ["redis://:s3cret@127.0.0.1 stats", "no command like that"],
    ["stats --token=s3cret", "Secrets come from the environment"],
    ["stats --version 2", "use --namespace-version"],
    ["stats --namespace-version 2", "needs a namespace"],
    ["stats", "--url or CAIRN_CACHE_URL", {}],
    ["stats --url --json", "--url needs a value"],
    ["stats --url cache.db", "must be a URL such as"],
    ["stats --url redis://:s3cret/x@127.0.0.1", "A password goes into CAIRN_CACHE_TOKEN"],
    ["stats --url redis://s3cret#x@127.0.0.1", "A password goes into CAIRN_CACHE_TOKEN"],
    ["stats --url redis://127.0.0.1/cache", "database number"],
    ["stats --url http://127.0.0.1", "Put upstash+ or libsql+ before it"],
    ["stats --url upstash+http://127.0.0.1", "needs its REST token"],
    ["stats --url libsql+http://me:s3cret@127.0.0.1", "takes no user or password"],
    ["stats --timeout soon", "--timeout must be"],
    ["stats --table a.b.c", "--table must be"],
    ["stats --key-prefix app:", "--key-prefix is for Redis"],
    ["stats --hash-keys", "needs CAIRN_CACHE_KEY"],
    ["stats --no-coordinator --coordinator-prefix x", "no other coordinator option"],
    ["stats", "CAIRN_CACHE_KEY must be", { ...url, CAIRN_CACHE_KEY: "s3cret" }],
    ["stats", "CAIRN_CACHE_KEY must be", { ...url, CAIRN_CACHE_KEY: "" }],
    ["stats", "CAIRN_CACHE_SALT must", { ...url, CAIRN_CACHE_PASSPHRASE: "s3cret" }],
    ["stats", "16 characters", { ...url, CAIRN_CACHE_COORDINATOR_SECRET: "s3cret" }],
    ["inspect user", "takes <namespace> <key>"],
    ["inspect user -5", "Put -- before a key"],
    ["keys user --limit 0", "--limit must be"],
    ["keys user --all", "keys has no option --all"],
    ["invalidate user", "Give either keys or"],
    ["invalidate user a --all", "Give either keys or"],
    ["invalidate user --prefix= -y", "--prefix needs a value that is not empty"],
    ["invalidate user --prefix a --prefix b", "may be given once"],
    ["invalidate user --prefix a --tag b", "Select by one of"],
    ["invalidate user --tag a --match some", "any or all"],
    ["invalidate user --all=false -y", "--all takes no value"],
    ["snapshot -o .", "must be a regular file"],
    ["restore a.jsonl --create", "--create needs --trust"],
  ])("refuses %j with %j, and shows no secret", async (line, message, env = url) => {
    const { code, stdout, stderr } = await inProcess(env)(line);
    expect([code, stdout, stderr]).toEqual([2, "", expect.stringContaining(message)]);
    expect(stderr).not.toContain("s3cret");
  });
});
