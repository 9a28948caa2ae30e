import type { Selector } from "../contract/api.ts";
import { assertOption, toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { type Context, tagsOf } from "../engine/index.ts";
import { membersOf } from "./fields.ts";
import { endGeneration } from "./generation.ts";
import type { HttpCache } from "./http-cache.ts";
import { canonicalPath, pathOf, pathTag } from "./paths.ts";

/** Which responses to invalidate or expire. */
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

/** The methods besides GET and HEAD that change nothing, and so invalidate nothing. */
const SAFE_METHODS = ["OPTIONS", "TRACE", "QUERY", "PROPFIND", "REPORT", "SEARCH"];

/** Tags as `Cache-Tag` is read. No response has one with a comma, or with spaces around it. */
export const tagsAsStored = (tags: readonly string[]): string[] => tags.flatMap(membersOf);

/** Does the application's `invalidate` or `expire`. */
export async function changeSelected(
  cache: HttpCache,
  selector: ResponseSelector,
  effect: "invalidate" | "expire",
): Promise<Result<void>> {
  try {
    const { tags, path, prefix } = (selector ?? {}) as { tags?: unknown; path?: unknown; prefix?: unknown };
    const given = [tags, path, prefix].filter((part) => part !== undefined);
    assertOption(given.length === 1, "the selector", "one of { tags }, { path } and { prefix }");
    const apply = cache.responses()[effect];

    if (tags !== undefined) return apply({ ...selector, tags: tagsAsStored(tagsOf(tags as string[])) });
    if (prefix !== undefined) return apply({ prefix: pathOf(prefix, "prefix") });
    if (!cache.hasGenerations) return apply({ tags: [pathTag(pathOf(path, "path"))] });
    // A generation can only be ended, so here `expire` drops the responses too.
    return endGeneration(cache, pathOf(path, "path"), cache.revocableGenerations());
  } catch (thrown) {
    return { err: toCacheError(thrown) };
  }
}

export async function clear(cache: HttpCache): Promise<Result<void>> {
  cache.hints.clear();
  // The generations go first. A response that is being rendered belongs to one of them, and so will never be found.
  const ended = cache.hasGenerations ? await cache.generations().clear() : undefined;
  // A request that came during the wait may have remembered a generation that is gone.
  cache.hints.clear();
  return ended?.err ? ended : cache.responses().clear();
}

/** Drops what an unsafe request has changed, before its client hears of the change (RFC 9111, section 4.4). */
export async function invalidateAfter(
  cache: HttpCache,
  request: Request,
  response: Response,
  ctx?: Context,
): Promise<void> {
  if (SAFE_METHODS.includes(request.method) || response.status >= 400) return;
  const paths = pathsChangedBy(new URL(request.url), response);
  const results = await Promise.all(paths.map((path) => dropPath(cache, path, ctx)));
  for (const { err } of results) cache.report(err);
}

function pathsChangedBy(target: URL, { headers }: Response): string[] {
  const paths = new Set([canonicalPath(target.pathname)]);
  for (const name of ["location", "content-location"]) {
    try {
      const url = new URL(headers.get(name) ?? "", target);
      if (url.origin === target.origin) paths.add(canonicalPath(url.pathname));
    } catch {
      // A header that is not a URL names no response.
    }
  }
  return [...paths];
}

/** Invalidates a path because of a request. Anyone can send one, so this never spends a purge. */
function dropPath(cache: HttpCache, path: string, ctx: Context | undefined): Promise<Result<void>> {
  if (cache.hasGenerations) return endGeneration(cache, path, cache.generations(ctx));
  return cache.responses(ctx).invalidate({ tags: [pathTag(path)] });
}
