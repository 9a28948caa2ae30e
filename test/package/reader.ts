// Does with a page of the manual what its reader does: installs, saves the code blocks, and runs programs.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { inject, onTestFinished } from "vitest";
import { blocksOf } from "../docs/markdown.ts";
import { ROOT, run } from "../support/tsc.ts";
import { CURRENT, link, npm } from "./project.ts";

const NODE = join(CURRENT, "node/bin/node");
/** The first line of a block that belongs in a file: `// name.ts`, `# name.toml` or `// name.ts, at the end`. */
const FILE_COMMENT = /^(?:\/\/|#) ([\w.-]+\.\w+)(, at the end)?\n/;

/** A project outside the repository, in which the steps of one page are taken. */
export class Reader {
  readonly folder: string;
  readonly #page: string;

  constructor(path: string) {
    this.folder = join(inject("outside"), `following-${basename(path, ".md")}`);
    this.#page = readFileSync(join(ROOT, path), "utf8");
    mkdirSync(this.folder);
  }

  #blocksUnder(heading: string) {
    const section = this.#page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
    if (!section) throw new Error(`The page has no section "${heading}"`);
    return blocksOf(section);
  }

  /** Runs the npm commands under "Install". What they install beside the tarball is linked, and not downloaded. */
  async install(): Promise<void> {
    const tarball = inject("tarball");
    copyFileSync(tarball, join(this.folder, basename(tarball)));
    const script = this.#blocksUnder("Install").find(({ language }) => language === "sh")?.code ?? "";
    for (const line of script.trim().split("\n")) {
      const [program, ...args] = line.split(" ");
      if (program !== "npm") throw new Error(`"${line}" is not an npm command`);
      const toLink = args[0] === "install" ? args.splice(2) : [];
      await npm(this.folder, ...args);
      for (const name of toLink) link(join(this.folder, "node_modules", name), join(CURRENT, name));
    }
  }

  /** Saves the named blocks of these sections, and gives the names of their files. */
  save(...headings: string[]): string[] {
    return headings
      .flatMap((heading) => this.#blocksUnder(heading))
      .flatMap(({ code }) => {
        const [, name, atTheEnd] = FILE_COMMENT.exec(code) ?? [];
        if (!name) return [];
        (atTheEnd ? appendFileSync : writeFileSync)(join(this.folder, name), code);
        return [name];
      });
  }

  /** A user with no account and no settings. */
  #options(env: object) {
    return { cwd: this.folder, env: { PATH: process.env.PATH, HOME: this.folder, NO_COLOR: "1", ...env } };
  }

  /** Runs `node` to its end. */
  node(args: string[], env: object) {
    return run(NODE, args, this.#options(env));
  }

  /** Runs `node` until the test ends, and gives the URL of the port that it prints in the group of `ready`. */
  serve(args: string[], env: object, ready: RegExp): Promise<string> {
    // In a process group of its own, so that workerd ends with Wrangler.
    const child = spawn(NODE, args, { ...this.#options(env), detached: true, stdio: "pipe" });
    const closed = once(child, "close");
    onTestFinished(async () => {
      if (child.exitCode === null) process.kill(-(child.pid as number), "SIGKILL");
      await closed;
    });
    return new Promise((resolve, reject) => {
      let output = "";
      for (const stream of [child.stdout, child.stderr]) {
        stream.on("data", (chunk) => {
          output += stripVTControlCharacters(`${chunk}`);
          const port = ready.exec(output)?.[1];
          if (port) resolve(`http://127.0.0.1:${port}`);
          // Wrangler does not end after an error. It waits for the files to change.
          if (output.includes("[ERROR]")) reject(new Error(output));
        });
      }
      child.once("close", () => reject(new Error(`node ${args.join(" ")} ended:\n${output}`)));
    });
  }
}
