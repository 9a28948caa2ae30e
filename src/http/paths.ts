import { assertOption } from "../contract/error.ts";

/** The tag that every response for a path has. No `Cache-Tag` can spell it, since commas separate those. */
export const pathTag = (path: string) => `,${path}`;

const PERCENT_ESCAPE = /%[\da-f]{2}/gi;
const VISIBLE_ASCII = /[!-~]/;

/**
 * One spelling for the paths that a router may decode alike, such as `/a@b` and `/a%40b`, so that invalidating one
 * reaches the others. It only groups responses, and never decides which one is served.
 */
export function canonicalPath(path: string): string {
  if (!path.includes("%")) return path;
  return path.replace(PERCENT_ESCAPE, (escaped) => {
    const character = String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
    return VISIBLE_ASCII.test(character) ? character : escaped.toUpperCase();
  });
}

/** The canonical path of a path or URL that a user gave as `option`. Throws for anything else. */
export function pathOf(given: unknown, option: string): string {
  const text = given instanceof URL ? given.href : given;
  const url = typeof text === "string" && text.startsWith("/") ? `http://host${text}` : text;
  assertOption(
    typeof url === "string" && /^https?:\/\//i.test(url),
    option,
    "a path that starts with /, or a URL",
  );
  return canonicalPath(new URL(url).pathname);
}
