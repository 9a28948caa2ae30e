import type { Selector } from "../contract/api.ts";
import { assertOption, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Context } from "../engine/index.ts";
import { tagsOf } from "../engine/index.ts";
import { membersOf } from "./fields.ts";
import { endGeneration } from "./generation.ts";
import { canonical, type HttpCache, pathTag } from "./http-cache.ts";

/** Which responses to invalidate. */
export type ResponseSelector =
  | Extract<Selector, { tags: unknown }>
  | {
      /** A path such as `/posts/1`, or a URL. It covers every host, query and variant of that path. */
      path: string | URL;
    }
  | {
      /** The start of a path, such as `/posts/`. */
      prefix: string;
    };

/** A path as it is in keys. */
export function pathOf(given: unknown, option: string): string {
  const text = given instanceof URL ? given.href : given;
  const url = typeof text === "string" && text[0] === "/" ? `http://host${text}` : text;
  assertOption(
    typeof url === "string" && /^https?:\/\//i.test(url),
    option,
    "a path that starts with /, or a URL",
  );
  return canonical(new URL(url).pathname);
}

/** Tags as `Cache-Tag` is read. No response has one with a comma, or with spaces around it. */
export const tagsAsStored = (tags: readonly string[]): string[] => tags.flatMap(membersOf);

/** Invalidates a path because the application asked for it, which may purge it in every data centre. */
function revokePath(cache: HttpCache, path: string): Promise<Result<void>> {
  if (cache.hasGenerations) return endGeneration(cache, path, cache.revocableGenerations());
  return cache.responses().invalidate({ tags: [pathTag(path)] });
}

/** Invalidates a path because of a request. Anyone can send one, so this never purges. */
function dropPath(cache: HttpCache, path: string, ctx: Context | undefined): Promise<Result<void>> {
  if (cache.hasGenerations) return endGeneration(cache, path, cache.generations(ctx));
  return cache.responses(ctx).invalidate({ tags: [pathTag(path)] });
}

export async function invalidate(cache: HttpCache, selector: ResponseSelector): Promise<Result<void>> {
  try {
    const { tags, path, prefix } = (selector ?? {}) as { tags?: unknown; path?: unknown; prefix?: unknown };
    const isValid = [tags, path, prefix].filter((part) => part !== undefined).length === 1;
    assertOption(isValid, "the selector", "one of { tags }, { path } and { prefix }");
    if (path !== undefined) return revokePath(cache, pathOf(path, "path"));
    if (prefix !== undefined) return cache.responses().invalidate({ prefix: pathOf(prefix, "prefix") });
    return cache.responses().invalidate({ ...selector, tags: tagsAsStored(tagsOf(tags as string[])) });
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}

export async function clear(cache: HttpCache): Promise<Result<void>> {
  cache.hints.clear();
  // Generations go first: once they are gone, so is every response that is still on its way.
  const ended = cache.hasGenerations ? await cache.generations().clear() : undefined;
  cache.hints.clear();
  return ended?.err ? ended : cache.responses().clear();
}

/** RFC 9111, section 4.4: what an unsafe request has changed is gone before its client hears of it. */
export async function invalidateAfter(
  cache: HttpCache,
  request: Request,
  response: Response,
  ctx?: Context,
): Promise<void> {
  if (/^(OPTIONS|TRACE|QUERY|PROPFIND|REPORT|SEARCH)$/.test(request.method) || response.status >= 400) return;
  const target = new URL(request.url);
  const paths = new Set([canonical(target.pathname)]);
  for (const name of ["location", "content-location"]) {
    try {
      const url = new URL(response.headers.get(name) ?? "", target);
      if (url.origin === target.origin) paths.add(canonical(url.pathname));
    } catch {
      // What is no URL names no response.
    }
  }
  for (const { err } of await Promise.all([...paths].map((path) => dropPath(cache, path, ctx))))
    cache.report(err);
}
