import { CACHEABLE_BY_DEFAULT } from "./policy.ts";

// When a route throws, its framework sends an error page on the same response, with the headers that were set for the
// page that failed. A lifetime among those was never meant for the error. So each adapter notes what the headers were
// at the failure, and that tells such a page from an error status that the application sends on purpose.

const LIFETIME_HEADERS = ["cache-control", "cdn-cache-control", "expires"];

/**
 * Whether what was sent for a route that threw may be stored. It must describe the URL, as a 404 does and a 408 or a
 * fallback page does not. And its lifetime must have been chosen after the failure, or be left to `defaultTtl`.
 */
export function mayStoreErrorPage(status: number, headers: Headers, headersAtFailure: Headers): boolean {
  const describesUrl = status >= 300 && CACHEABLE_BY_DEFAULT.includes(status);
  const isInherited = (name: string) => headers.has(name) && headers.get(name) === headersAtFailure.get(name);
  return describesUrl && !LIFETIME_HEADERS.some(isInherited);
}
