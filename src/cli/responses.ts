import type { Selector } from "../contract/api.ts";
import { chunks } from "../contract/chunks.ts";
import { contentsOf } from "../contract/envelope.ts";
import { tagsAsStored } from "../http/invalidate.ts";
import { pathOf, pathTag } from "../http/paths.ts";
import { responseOf } from "../http/stored.ts";
import { isEncrypted, type StoredEntry } from "../observe/check-entries.ts";

// An operator knows a page by its path or URL. Neither is the key of an HTTP cache's entry, so taken as one
// it would be recorded, and drop nothing.

const TAGS_PER_CALL = 128;

const isAddress = (text: string) => text[0] === "/" || (/^https?:\/\//i.test(text) && URL.canParse(text));

/** The start of a key as `keys` prints it: the path, no generation, and a place. */
const isStoredKey = (text: string) => /^\S+ ( \d|\? )/.test(text);

/** Whether a namespace is an HTTP cache's: by its entries, or by the default name if none can be read. */
export const holdsResponses = (name: string, sample: StoredEntry[]): boolean =>
  sample.every(isEncrypted)
    ? name === "http"
    : sample.some(({ entry }) => responseOf(contentsOf(entry).value));

/** The selectors for the responses at those of `keys` that are paths or URLs. */
export function pathSelectorsOf(keys: string[]): Selector[] {
  const paths = keys.filter((key) => isAddress(key) && !isStoredKey(key));
  const tags = paths.map((path) => pathTag(pathOf(path, "a path")));
  return chunks(tags, TAGS_PER_CALL).map((some) => ({ tags: some }));
}

/** A selector as an HTTP cache's own `invalidate` reads it. */
export function forResponses(selector: Selector): Selector {
  if ("tags" in selector) return { ...selector, tags: tagsAsStored(selector.tags) };
  const isPath = "prefix" in selector && isAddress(selector.prefix) && !isStoredKey(selector.prefix);
  return isPath ? { prefix: pathOf(selector.prefix, "--prefix") } : selector;
}
