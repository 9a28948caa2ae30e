import { type Exchange, isWrite, type Reply } from "../../src/fleet/history.ts";
import type { Isolate } from "./isolate.ts";

/** When an exchange was sent: as a tick, in true time, and by the isolate's clock. */
interface Sending {
  tick: number;
  time: number;
  clock: number;
  setBack: number;
}

/** A time, by the isolate's clock, in which it may take the coordinator for down. */
export interface Outage {
  from: number;
  until: number;
}

/**
 * Watches one isolate's exchanges from outside, and keeps what the guarantees need to know of them. Where it cannot
 * tell whether the isolate heard a reply in time, it takes the reading that excuses more.
 */
export class Observer {
  /** The leases that the isolate believes it holds. */
  readonly leases = new Set<string>();
  /** How many of its failures it may take for an outage. */
  failures = 0;
  outage: Outage | undefined;
  /** The ticks of its first reply, and of the sending of the latest exchange that the history itself answered. */
  heardFrom = Infinity;
  heardUpTo = 0;
  /** By its own clock, the times that its replies vouch for, and the place of the last that it surely took in. */
  readonly syncs: number[] = [];
  lastSureSync = 0;
  /** How far its clock had been set back when it sent that one. */
  setBackAtSync = 0;

  readonly #isolate: Isolate;
  readonly #unansweredReads = new Set<Sending>();
  #lastSyncTick = 0;
  /** The tick at which its latest failed read was sent, unless a later exchange has succeeded. */
  #lastFailedTick = 0;

  constructor(isolate: Isolate) {
    this.#isolate = isolate;
  }

  /** A read that fails later than this was held up by its own process, and proves nothing. */
  get #longestWait(): number {
    return 1.25 * this.#isolate.world.scenario.namespace.storeTimeout + 100;
  }

  async watch(request: Exchange, send: () => Promise<Reply>): Promise<Reply> {
    const isolate = this.#isolate;
    const { world } = isolate;
    const sending = {
      tick: world.tick(),
      time: world.scheduler.now,
      clock: isolate.clock,
      setBack: isolate.setBack,
    };
    const followsFailure = this.#lastFailedTick > 0;
    if (!isWrite(request)) this.#noteRead(sending);
    let hasTimedOut = false;
    const timeOut = () => {
      hasTimedOut = true;
      this.#fail(request, sending, true, this.#longestWait);
    };
    const timeout = world.scheduler.after(world.scenario.namespace.storeTimeout, timeOut, isolate);
    try {
      const reply = await send();
      world.log?.(isolate.name, `exchange ${sending.tick} answered${hasTimedOut ? " too late" : ""}`);
      this.syncs.push(sending.clock - (reply.age ?? 0));
      this.#unansweredReads.delete(sending);
      if (!hasTimedOut) this.#hear(request, reply, sending);
      return reply;
    } catch (thrown) {
      this.#unansweredReads.delete(sending);
      if (!hasTimedOut) this.#fail(request, sending, followsFailure, isolate.clock - sending.clock);
      throw thrown;
    } finally {
      timeout.run = undefined;
    }
  }

  /** An outage lasts while a read that was sent during it is finding out whether it is over. */
  #noteRead(sending: Sending): void {
    this.#unansweredReads.add(sending);
    const { outage } = this;
    if (outage && sending.clock < outage.until) {
      outage.until = Math.max(outage.until, sending.clock + this.#longestWait);
    }
  }

  /** @param isConclusive It timed out, or was the second read in a row to be refused. */
  #fail(request: Exchange, sending: Sending, isConclusive: boolean, longestCost: number): void {
    const { world, clock, name, isFirstRelease } = this.#isolate;
    world.log?.(name, `exchange ${sending.tick} failed`);
    // The first release takes every failure for an outage.
    if (!isFirstRelease) {
      if (isWrite(request)) return;
      if (Math.min(clock - sending.clock, world.scheduler.now - sending.time) > this.#longestWait) {
        world.count("read failed after a pause");
        return;
      }
    }
    this.#lastFailedTick = Math.max(this.#lastFailedTick, sending.tick);
    if (!isFirstRelease && !isConclusive) {
      world.count("read refused once");
      return;
    }

    this.failures++;
    const pause = Math.min(
      4 * Math.max(longestCost, clock - sending.clock),
      Math.max(world.scenario.coordinator.maxLag, 1000),
    );
    const ends = [...this.#unansweredReads].map((read) => read.clock + this.#longestWait);
    const until = Math.max(Math.max(clock, sending.clock + longestCost) + pause, ...ends);
    this.outage ??= { from: clock, until };
    this.outage.from = Math.min(this.outage.from, clock, sending.clock);
    this.outage.until = Math.max(this.outage.until, until);
  }

  #hear(request: Exchange, reply: Reply, { tick, setBack }: Sending): void {
    const { world } = this.#isolate;
    if (tick > this.#lastFailedTick) {
      this.#lastFailedTick = 0;
      this.outage = undefined;
    }
    this.heardFrom = Math.min(this.heardFrom, world.tick());
    if (reply.age === undefined) this.heardUpTo = Math.max(this.heardUpTo, tick);
    if (tick < this.#lastSyncTick) world.count("reply overtaken");
    else {
      this.#lastSyncTick = tick;
      this.setBackAtSync = setBack;
      this.lastSureSync = this.syncs.length - 1;
    }
    this.#count(request, reply);
  }

  #count({ epoch, since, lookup, lease, maxDelta }: Exchange, reply: Reply): void {
    const { world } = this.#isolate;
    if (reply.epoch !== world.epoch) world.count("reply from a flushed history");
    if (epoch === reply.epoch && since < reply.floor) world.count("history trimmed past a mirror");
    if (lookup.length)
      world.count(reply.age ? "entry looked up in a relay that is behind" : "entry looked up");
    if (maxDelta && reply.delta) world.count("gap in a mirror filled");
    if (!lease) return;
    if (reply.blocker) {
      world.count("lease refused");
      world.refusals.push({ holder: lease.holder, blocker: reply.blocker.holder, keys: lease.keys.length });
    } else if (!lease.ms) this.leases.delete(lease.holder);
    else if (lease.renew) world.count("lease renewed");
    else {
      this.leases.add(lease.holder);
      if (lease.over) world.count("lease taken over");
    }
  }
}
