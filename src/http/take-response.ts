import {
  datedFieldsOf,
  needsEtag,
  type StorageSettings,
  storageSettingsOf,
  toStoredResponse,
} from "./capture.ts";
import { collectBesideClient, collectBody, hasLengthOnlyInStream } from "./collect-body.ts";
import type { OriginCall } from "./origin-call.ts";
import { lastUseOf } from "./policy.ts";
import { fromHandler, fromStore, hasNoBody } from "./respond.ts";
import { renewedHeaders, type StoredResponse } from "./stored.ts";

// What becomes of the handler's response. Each function answers the load's own request, and returns the load's result.

/** After a 304, the previous response is served, and stored again with its new headers and lifetime. */
export async function renewPrevious(
  origin: OriginCall,
  previous: StoredResponse,
  notModified: Response,
  askedAt: number,
): Promise<StoredResponse | undefined> {
  const { state } = origin;
  const headers = renewedHeaders(previous, notModified.headers);
  const settings = storageSettingsOf(state, previous.status, headers, askedAt);
  const variant = await state.variant(settings?.vary ?? null);
  const renewed = { ...previous, ...settings, headers: datedFieldsOf(headers), variant };
  const answer = fromStore(state, renewed, "fwd=stale; fwd-status=304");
  origin.respond(origin.writesDone.then(() => answer));
  if (!settings) return origin.dropPrevious();

  // A response that is revalidated for each use would be written for each use too, and the write would gain nothing.
  const isWorthWriting = Date.now() < Math.max(lastUseOf(previous), lastUseOf(renewed));
  // The body still depends on all that it was rendered from, though the handler may have read little of that for its
  // 304. The engine carries that record over only if the loader returns the very object that it was given.
  const stored = origin.store(Object.assign(previous, renewed));
  return isWorthWriting ? stored : origin.keepPrevious();
}

/** A new response streams to its own client, and is stored if its head and its body allow that. */
export async function takeNewResponse(
  origin: OriginCall,
  response: Response,
  askedAt: number,
): Promise<StoredResponse | undefined> {
  const { state, load, previous } = origin;
  const { status, headers } = response;
  const outcome = previous ? `fwd=${state.reason}; fwd-status=${status}` : `fwd=${state.reason}`;
  const isTooLarge = Number(headers.get("content-length")) > state.cache.rules.maxBodySize;
  const isTooLate = load.signal.aborted;
  const settings = !isTooLarge && !isTooLate && storageSettingsOf(state, status, headers, askedAt);
  if (settings) return collectAndStore(origin, response, settings, outcome);

  origin.respond(fromHandler(state, response, outcome));
  // A range in answer to a revalidation shows that the old response is out of date. Returning nothing removes it.
  if (status === 206 && previous) return undefined;
  const saysNothingOfTheUrl = status >= 500 || status === 429 || status === 206;
  return saysNothingOfTheUrl ? origin.keepPrevious() : origin.dropPrevious();
}

async function collectAndStore(
  origin: OriginCall,
  response: Response,
  settings: StorageSettings,
  outcome: string,
): Promise<StoredResponse | undefined> {
  const { state } = origin;
  const { outerMiddleware } = state;
  // The headers are copied, because what the caller adds to its response later, such as a cookie, must not be stored.
  const headers = new Headers(response.headers);
  const source = hasNoBody(response.status) ? null : response.body;
  // An `ETag` can be made only from the whole body, so the client has to wait for that.
  const isStreamed = source && !needsEtag(state, response.status, headers);
  // A client that reads the handler's stream itself could make it run outside the load, where no read is recorded.
  const isReadByClient = isStreamed && hasLengthOnlyInStream(headers) && !state.cache.tracksDependencies;
  const collect = isReadByClient ? collectBesideClient : collectBody;
  const collecting = source && collect(source, state.cache.rules, origin.writesDone);
  const passedOn = (label: string) => fromHandler(state, response, label, collecting?.forClient ?? null);

  if (isStreamed) origin.respond(passedOn(`${outcome}; stored`));
  const body = await (collecting?.result ?? new Uint8Array());
  const isWhole = typeof body !== "string";
  const stored = isWhole && (await toStoredResponse(state, settings, response.statusText, headers, body));
  if (!isStreamed) {
    const answer = stored ? fromStore(state, stored, `${outcome}; stored`) : passedOn(outcome);
    // Behind Node middleware the answer cannot wait for the write, because the write waits for `isPrivate`.
    origin.respond(outerMiddleware?.isPrivate ? answer : origin.writesDone.then(() => answer));
  }

  // A route behind middleware can see that its client has left, and may have ended its body early for that reason.
  const mayBeCutShort = outerMiddleware && state.request.signal.aborted && !headers.has("content-length");
  // Both are failures like a 502, so the old response is kept to stand in for the next request.
  if (body === "broken off" || mayBeCutShort) return origin.keepPrevious();
  if (!stored || (await outerMiddleware?.isPrivate)) return origin.dropPrevious();
  return origin.store(stored);
}
