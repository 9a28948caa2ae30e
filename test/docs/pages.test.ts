import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { ROOT, scratch, typeCheck } from "../support/tsc.ts";
import { anchorsOf, blocksOf, linksOf } from "./markdown.ts";

const read = (root: string, page: string) => readFileSync(join(root, page), "utf8");

/**
 * Compiles each ```ts block as a module of its own, and gives the errors by page and line. A block that starts with a
 * file's name as a comment, such as `// cache.ts`, can be imported by that name from the other blocks of its page.
 */
async function typeErrors(root: string, pages: string[]): Promise<string> {
  const files = new Map<string, { page: string; text: string }>();
  for (const [at, page] of pages.entries()) {
    for (const { language, line, code } of blocksOf(read(root, page))) {
      if (!/^(ts|typescript)$/.test(language)) continue;
      const named = `page${at}/${/^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `line${1e4 + line}.ts`}`;
      // Blank lines in front give a block the line numbers that it has in its page.
      files.set(files.has(named) ? `page${at}/line${1e4 + line}.ts` : named, {
        page,
        text: "\n".repeat(line - 1) + code,
      });
    }
  }
  const { code, output } = await typeCheck(
    Object.fromEntries([...files].map(([name, { text }]) => [name, text])),
  );
  const errors = output.replace(
    /^\S*(page\d+\/[\w.-]+)\((\d+),\d+\)/gm,
    (_, name, line) => `${files.get(name)?.page}:${line}`,
  );
  return code ? errors || `tsc ended with ${code}` : errors;
}

function brokenLinks(root: string, pages: string[]): string[] {
  const resolves = (page: string, target: string) => {
    const [path, anchor] = target.split("#").map(decodeURIComponent);
    const file = path ? join(path.startsWith("/") ? "." : dirname(page), path) : page;
    if (file.startsWith("..") || !existsSync(join(root, file))) return false;
    return !anchor || !file.endsWith(".md") || anchorsOf(read(root, file)).includes(anchor);
  };
  return pages.flatMap((page) =>
    linksOf(read(root, page))
      .filter(({ target }) => !resolves(page, target))
      .map(({ line, target }) => `${page}:${line}: ${target}`),
  );
}

const PAGES = globSync(["*.md", "docs/**/*.md", "{bench,examples,examples/*}/README.md"], { cwd: ROOT });

it("has only TypeScript blocks that compile against the built package", async () => {
  expect(await typeErrors(ROOT, PAGES)).toBe("");
});

it("has only relative links and anchors that resolve", () => {
  expect(PAGES).toContain(join("docs/stores/redis.md"));
  expect(brokenLinks(ROOT, PAGES)).toEqual([]);
});

it("names the page and line of a block that is wrong, or that leans on another", async () => {
  const page = [
    "```ts",
    'import { Ok } from "cairn-cache";',
    "const val: string = Ok(1).val;",
    "```",
    "```sh",
    "npm test",
    "```",
    "- In a list:",
    "  ```ts",
    "  val;",
    "  ```",
  ];
  using folder = scratch({ "page.md": page.join("\n") });
  expect((await typeErrors(folder.path, ["page.md"])).match(/^.*: error/gm)).toEqual([
    "page.md:3: error",
    "page.md:10: error",
  ]);
});

it("names the page and line of a link that is broken", () => {
  const page = [
    "[good](b/c.md#swrkey-loader) [good](b/c.md#limits-1) [good](b) [good](https://example.com) `a[0](code)`",
    "[file](gone.md) [anchor](#gone) [comment in code](b/c.md#shell)",
    '![image](gone.png) <img src="gone.svg">',
    "[definition]: ../outside.md",
  ];
  const other = "# `swr(key, loader)`\n## Limits\n## Limits\n```sh\n# shell\n```";
  using folder = scratch({ "a.md": page.join("\n"), "b/c.md": other });
  expect(brokenLinks(folder.path, ["a.md"])).toEqual([
    "a.md:2: gone.md",
    "a.md:2: #gone",
    "a.md:2: b/c.md#shell",
    "a.md:3: gone.png",
    "a.md:3: gone.svg",
    "a.md:4: ../outside.md",
  ]);
});
