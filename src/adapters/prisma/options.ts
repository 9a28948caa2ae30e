import type { NamespaceOptions } from "../../api/options.ts";
import { assertOption } from "../../contract/error.ts";
import type { Context } from "../../engine/index.ts";

/**
 * The options that go to the namespace. Its windows are left out because each query brings its own, and `staleIfError`
 * because it would answer `findUniqueOrThrow` with a row that has been deleted.
 */
const NAMESPACE_OPTIONS = [
  "stores",
  "coordinator",
  "version",
  "jitter",
  "recheckAfter",
  "storeTimeout",
  "loadTimeout",
  "onError",
  "onEvent",
] as const;

const OPTIONS: readonly string[] = ["name", "invalidateOnWrite", "ctx", ...NAMESPACE_OPTIONS];

/**
 * How a query cache is set up. The options that are not listed here are those of a `Namespace`.
 *
 * @example
 * const options: WithCacheOptions = { name: "shop", stores, coordinator, invalidateOnWrite: true };
 */
export interface WithCacheOptions extends Pick<NamespaceOptions, (typeof NAMESPACE_OPTIONS)[number]> {
  /**
   * Names the data that the client sees: its database, and its tenant if the connection decides that. Clients share
   * entries only if they have the same name. Default: this client shares with no other.
   */
  name?: string;
  /** Whether a write through this client invalidates the cached queries that read what it changed. Default: no. */
  invalidateOnWrite?: boolean | undefined;
  /** Where background work goes. Default: the platform's own `waitUntil`. */
  ctx?: Context | undefined;
}

/** Checks the options that are the adapter's own. The namespace checks the rest. */
export function checkOptions(options: WithCacheOptions): void {
  assertOption(options && typeof options === "object", "the options", "an object such as { name, stores }");
  // A misspelled `invalidateOnWrite` would show only as old data, much later.
  for (const option of Object.keys(options)) {
    assertOption(OPTIONS.includes(option), `the option ${option}`, `one of ${OPTIONS.join(", ")}`);
  }
  const { name, invalidateOnWrite = false } = options;
  // A name that is given but undefined is most likely an unset variable.
  if ("name" in options) assertOption(name && typeof name === "string", "name", 'text such as "shop"');
  assertOption(typeof invalidateOnWrite === "boolean", "invalidateOnWrite", "true or false");
}
