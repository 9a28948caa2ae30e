import type { Reply } from "./history.ts";
import type { Link } from "./link.ts";
import { spell } from "./spelling.ts";

// Leases, as in Nishtala et al., "Scaling Memcache at Facebook" (NSDI 2013): one isolate loads, and the
// others wait for its value to reach a shared tier. They only save loads; no guarantee rests on them.

const FIRST_PAUSE = 25;
/** A free Worker has 50 subrequests, and needs some for its own work. */
const MAX_POLLS = 20;
/** When this many holders in a row have left no value, it will not come: it is not found, or not stored. */
const MAX_HANDOVERS = 3;

/** The load that wants a lease. */
export interface Applicant {
  keys: string[];
  /** Reads the shared tiers again, and gives the keys that they still lack. */
  stillMissing(): Promise<string[]>;
  /** Whether a load of these keys that began at this position has been invalidated since. */
  isOutdated(keys: string[], epoch: string, seq: number): Promise<boolean>;
}

/**
 * Resolves when this isolate should load what is still missing. If it got the lease, it gives the
 * function that ends it. A batch takes all of its keys or none, so no two batches wait for each other.
 */
export async function takeTurn(
  link: Link,
  applicant: Applicant,
): Promise<(() => Promise<unknown>) | undefined> {
  const { lease: ms } = link.config;
  const holder = crypto.randomUUID();
  const giveUpAt = Date.now() + link.scope.settings.loadTimeout;
  let { keys } = applicant;
  let last: Reply["blocker"];
  let over = "";
  let handovers = 0;
  let pause = FIRST_PAUSE;

  for (let polls = 0; polls < MAX_POLLS && !link.isDown(Date.now()); polls++) {
    const lease = { keys: [...new Set(keys.map((key) => spell(`l${key}`)))], holder, ms, renew: false, over };
    const { val: reply } = await link.quietly({ lease });
    if (!reply) return;
    const { blocker } = reply;

    // @safeguard waiter-waits-for-the-lease
    if (!blocker) {
      const extend = (by: number) => link.quietly({ lease: { ...lease, ms: by, renew: true } });
      // @safeguard lease-is-renewed
      const renewal = setInterval(extend, ms / 3, ms);
      // The last holder may have finished between this isolate's read and now.
      await applicant.stillMissing();
      return () => {
        clearInterval(renewal);
        return extend(0);
      };
    }

    if (last && last.holder !== blocker.holder) {
      const missing = await applicant.stillMissing();
      handovers = missing.length < keys.length ? 0 : handovers + 1;
      keys = missing;
      if (!keys.length || handovers >= MAX_HANDOVERS) return;
      // The new holder may be done at once, and the last one has cost a whole lease if it died.
      pause = FIRST_PAUSE;
    }
    last = blocker;
    if (blocker.seq < reply.seq && (await applicant.isOutdated(keys, reply.epoch, blocker.seq))) {
      over = blocker.holder;
      continue;
    }
    const left = giveUpAt - Date.now();
    if (left <= 0) break;
    // Never past the end of the lease, so that a dead holder costs no more than that.
    // @safeguard pause-ends-with-the-lease
    const untilLeaseEnds = blocker.ms + 1;
    await new Promise((resolve) => setTimeout(resolve, Math.min(pause, untilLeaseEnds, left)));
    pause *= 2;
  }
  if (last) await applicant.stillMissing();
}
