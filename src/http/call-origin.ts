import { assertOption } from "../contract/error.ts";
import { isCurrentGeneration } from "./generation.ts";
import type { OriginCall } from "./origin-call.ts";
import { lastUseOf } from "./policy.ts";
import type { Handler } from "./request-state.ts";
import { discard, fromStore, ttlOf } from "./respond.ts";
import { findKeptResponse } from "./response-namespace.ts";
import type { StoredResponse } from "./stored.ts";
import { renewPrevious, takeNewResponse } from "./take-response.ts";
import { isUnshared, markShared } from "./unshared.ts";

/** The statuses that `stale-if-error` covers (RFC 5861, section 4). */
const FAILURE_STATUSES = [500, 502, 503, 504];

/** An exception, a timeout or, if it has a `status`, an answer that counts as an error. */
interface Failure {
  thrown: unknown;
  status?: number;
}

export async function responseFrom(handler: Handler, request: Request): Promise<Response> {
  const response = await handler(request);
  assertOption(response?.headers, "what the handler returns", "a Response");
  return response;
}

/** Calls the handler and deals with its response. If it fails, the old response may stand in. */
export async function callOrigin(
  origin: OriginCall,
  signal: AbortSignal,
): Promise<StoredResponse | undefined> {
  const { state, load, previous } = origin;
  const askedAt = Date.now();
  const call = responseFrom(state.handler, requestFor(origin, signal));

  const failure = previous && (await failureOf(call, load.signal));
  const standIn = failure && (await findStandIn(origin));
  if (failure && standIn) {
    call.then(discard, () => {});
    respondWithStandIn(origin, standIn, failure);
    // The engine reports the failure, gives the old response to the requests that wait, and backs off.
    throw failure.thrown;
  }

  // Without a stand-in, the client gets whatever the handler gives, however late.
  const response = await call.catch((thrown) => origin.fail(thrown));
  if (!response) return origin.keepPrevious();
  return previous && response.status === 304
    ? renewPrevious(origin, previous, response, askedAt)
    : takeNewResponse(origin, response, askedAt);
}

/** The request for the handler. Its conditions are about the cache's old response, and not about the client's. */
function requestFor(origin: OriginCall, signal: AbortSignal): Request {
  const { state, variantKey, previous } = origin;
  const headers = new Headers(state.request.headers);
  // The cache needs a body to store. But where responses have been private, the client's own 304 is worth more.
  if (previous || !isUnshared(state, variantKey)) {
    headers.delete("if-none-match");
    headers.delete("if-modified-since");
  }
  // A waiting client keeps its range, since the whole may be gigabytes. After a 304 the range is cut from the old body.
  if (!origin.isClientWaiting) {
    headers.delete("range");
    headers.delete("if-range");
  }
  for (const [name, value] of previous?.headers ?? []) {
    if (name === "etag") headers.set("if-none-match", value);
    if (name === "last-modified") headers.set("if-modified-since", value);
  }
  try {
    return new Request(state.request, { headers, signal });
  } catch {
    // Servers such as @hono/node-server pass an object that only looks like a `Request`, which cannot be copied.
    return new Request(state.request.url, { headers, signal });
  }
}

/** Waits until the handler has answered or the load has timed out, and says what went wrong, if anything. */
function failureOf(call: Promise<Response>, timeout: AbortSignal): Promise<Failure | undefined> {
  return new Promise((resolve) => {
    timeout.addEventListener("abort", () => resolve({ thrown: timeout.reason }));
    call.then(
      ({ status }) => {
        const isFailure = FAILURE_STATUSES.includes(status);
        resolve(isFailure ? { thrown: new Error(`The handler answered ${status}`), status } : undefined);
      },
      (thrown) => resolve({ thrown }),
    );
  });
}

/**
 * The old response that may be served in place of a failure. A handler can take long to fail, and the response that
 * the load began with may have been invalidated in that time. So the key is read again.
 */
async function findStandIn(origin: OriginCall): Promise<StoredResponse | undefined> {
  const { state, variantKey, previous } = origin;
  if (!origin.isClientWaiting) return previous;
  if (!previous || Date.now() >= lastUseOf(previous)) return undefined;

  const kept = await findKeptResponse(state.responses, variantKey.key);
  const { cache, path } = state;
  if (!kept || (cache.hasGenerations && !isCurrentGeneration(cache, path, variantKey.generation)))
    return undefined;
  const isForThisRequest = kept.variant === (await state.variant(kept.vary)) && state.mayShare(kept);
  return isForThisRequest && Date.now() < lastUseOf(kept) ? kept : undefined;
}

function respondWithStandIn(origin: OriginCall, standIn: StoredResponse, { status }: Failure): void {
  const { state, variantKey } = origin;
  const now = Date.now();
  const outcome = status ? `fwd=stale; fwd-status=${status}` : "fwd=stale";
  markShared(state, variantKey);
  origin.respond(fromStore(state, standIn, `${outcome}; ${ttlOf(standIn, now)}`, now));
}
