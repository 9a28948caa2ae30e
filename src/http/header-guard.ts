import type { NodeResponse } from "./server-response.ts";

const HEADER_METHODS = ["setHeader", "setHeaders", "appendHeader", "removeHeader"] as const;

type HeaderMethods = Partial<Record<(typeof HEADER_METHODS)[number], (...args: unknown[]) => unknown>>;

/**
 * Makes `res` refuse changes to its headers while `isFrozen`, as Node does once it has sent them. A route that sends
 * twice then gets the error that its framework knows how to handle. Names that are removed are added to `removed`.
 */
export function guardHeaders(res: NodeResponse, isFrozen: () => boolean, removed: Set<string>): void {
  const methods = res as unknown as HeaderMethods;
  for (const name of HEADER_METHODS) {
    const original = methods[name];
    if (!original) continue;
    methods[name] = (...args) => {
      if (isFrozen()) {
        const error = new Error("Cannot set headers after they are sent to the client");
        throw Object.assign(error, { code: "ERR_HTTP_HEADERS_SENT" });
      }
      if (name === "removeHeader") removed.add(`${args[0]}`.toLowerCase());
      return original.apply(res, args);
    };
  }
}

/** For a route that is late and has been answered for. It cannot know that, and Node would throw at its next header. */
export function ignoreHeaderChanges(res: NodeResponse): void {
  for (const name of HEADER_METHODS) (res as unknown as HeaderMethods)[name] = () => res;
}
