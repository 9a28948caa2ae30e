import type { HostAnswer, HostRead } from "../host-cache.ts";
import { isOfClosedRoute, noteStaleInBuild, validityOfBuiltPage } from "./build.ts";
import { captureAsyncContext, isOnDemandRender, isQueuedRender } from "./host.ts";
import type { RequestState } from "./request.ts";
import { copyOf, type Data, isReadable, newEntry, type Stored } from "./stored.ts";
import type { Found } from "./types.ts";

// Pages, and the responses of route handlers. A request renders one only if it is missing. A stale one is served, and
// OpenNext's queue then sends a request of its own to render it.

/** The `lastModified` that makes Next.js render a page before it answers. */
const EXPIRED = -1;
/** Stands in for a page that must be rendered. It is never served. */
const PLACEHOLDER = "cairn-cache: this page has to be rendered again";

function readOf(request: RequestState, key: string, hostKey: string): HostRead<Stored> {
  return {
    leavesStale: true,
    seed: request.build.seedOf("cache", hostKey),
    judge(stored) {
      if (!isReadable(stored)) return "invalid";
      return stored.isFromBuild ? validityOfBuiltPage(key, hostKey, stored) : "valid";
    },
  };
}

const present = (request: RequestState, { data, storedAt }: Stored, isStale = false): Found => ({
  value: copyOf(data),
  lastModified: request.handOut({ isStale }, storedAt),
});

/** The read of OpenNext's cache interceptor. On a miss the request goes on to the server, which reads again. */
export async function interceptPage(request: RequestState, hostKey: string) {
  const key = request.keyOf("cache", hostKey);
  const { value, isBeingReplaced } = await request.cache.peek(key, readOf(request, key, hostKey));
  if (!value) return null;
  return {
    ...present(request, value, isBeingReplaced),
    async onTagCacheResult({ isStaleFromTime }: { isStaleFromTime?: boolean }) {
      if (isStaleFromTime && value.isFromBuild) noteStaleInBuild(key);
    },
  };
}

/**
 * OpenNext answers `res.revalidate()` before it stores the new page. So the old one is removed first, which also
 * outdates every render that is under way. Next.js is still given the old page, to store again if the render fails.
 */
async function readOnDemand(
  request: RequestState,
  key: string,
  read: HostRead<Stored>,
): Promise<HostAnswer<Stored>> {
  const { value } = await request.cache.peek(key, read);
  await request.cache.replace(key, undefined);
  return { value, load: (await request.read(key, read)).load };
}

function readForServer(request: RequestState, key: string, read: HostRead<Stored>) {
  if (isOnDemandRender()) return readOnDemand(request, key, read);
  // The queue's request renders the page whatever it finds, so it has no reason to wait for another's render.
  return isQueuedRender() ? request.cache.peek(key, read) : request.read(key, read);
}

export async function getPage(request: RequestState, hostKey: string): Promise<Found | null> {
  request.outsideRender ??= captureAsyncContext();
  const key = request.keyOf("cache", hostKey);
  const { value, isBeingReplaced, load } = await readForServer(request, key, readOf(request, key, hostKey));
  const start = request.noteStart(key, load);
  if (!value || isQueuedRender() || isOnDemandRender()) request.pageRender ??= start.load;
  if (value) return present(request, value, isBeingReplaced);
  // If such a page is missing, Next.js answers 404 and never renders it again.
  if (!isOfClosedRoute(hostKey)) return null;
  return { value: { type: "app", html: PLACEHOLDER }, lastModified: EXPIRED, shouldBypassTagCache: true };
}

export function setPage(request: RequestState, hostKey: string, data: Data): void {
  const key = request.keyOf("cache", hostKey);
  // When a render fails, Next.js stores again what it was given.
  if (data.html === PLACEHOLDER) request.abandon(key);
  else {
    const load = request.takeLoad(key);
    if (load) request.cache.set(key, newEntry(data, load.position), load);
  }
}

/** OpenNext deletes a page of the Pages Router whose render gave `notFound`. */
export async function deletePage(request: RequestState, hostKey: string): Promise<void> {
  const key = request.keyOf("cache", hostKey);
  // Anyone can ask for pages that do not exist. Telling the fleet of each would fill its history.
  if (request.isMissing(key)) request.abandon(key);
  else await request.cache.replace(key, undefined);
}
