import { platformWaitUntil } from "./context.ts";
import { type BoundNamespace, pendingWorkOf } from "./namespace.ts";

/** Keeps `work` alive after the response, and has `await using` wait for it. */
export function inBackground(ns: BoundNamespace, work: Promise<unknown>): void {
  keepAlive(ns, pendingWorkOf(ns).track(work));
}

/** Keeps `work`, which must never reject, alive after the response. */
export function keepAlive({ ctx }: BoundNamespace, work: Promise<unknown>): void {
  try {
    if (ctx) {
      ctx.waitUntil(work);
      return;
    }
  } catch {
    // The request of this `ctx` may be over. The present one can still take the work.
  }
  platformWaitUntil(() => work);
}
