import { Coordinator, type CoordinatorOptions } from "../../src/fleet/coordinator.ts";
import {
  type CoordinatorBackend,
  type Exchange,
  LEASE_MEMORY,
  type LeaseRequest,
  MAX_DELTA,
  MAX_RULES,
  type Position,
  type Reply,
} from "../../src/fleet/history.ts";

type History = {
  epoch: string;
  seq: number;
  floor: number;
  names: Map<string, number>;
  rules: Map<string, number>;
  leases: Map<string, { holder: string; end: number; seq: number }>;
  /** When the lease on each key was last released. */
  releases: Map<string, number>;
  /** The replication id of the server on which it began. */
  replicationId: number;
};

/** The exchange in plain code: the model that the real backends are held to, and the simulation's server. */
export class MemoryHistories {
  #histories = new Map<string, History>();
  #epochs = 0;
  #replicationId = 0;

  /** Loses everything, as a flushed Redis does. */
  flush() {
    this.#histories.clear();
  }

  /**
   * Splits off a replica, and gives the function that fails back to it. All that happened in between is then lost.
   * A Redis shows that by a new replication id.
   */
  splitOffReplica(): () => void {
    const replica = structuredClone(this.#histories);
    return () => {
      this.#histories = replica;
      this.#replicationId++;
    };
  }

  exchange(name: string, request: Exchange, now = Date.now()): Reply {
    const { keep, maxRules = MAX_RULES, maxDelta = MAX_DELTA } = request;
    const history = this.#open(name, request);
    const { epoch, names, rules } = history;
    if (request.record.length) history.seq++;
    for (const change of request.record) {
      const [changes, limit] = change[0] === "r" ? [rules, maxRules] : [names, keep];
      changes.delete(change);
      changes.set(change, history.seq);
      for (const [oldest, seq] of changes) {
        if (changes.size <= limit) break;
        changes.delete(oldest);
        history.floor = Math.max(history.floor, seq);
      }
    }

    const { seq, floor } = history;
    const canFollow = request.epoch === epoch && request.since >= floor;
    const later =
      canFollow && request.since < seq ? [...names, ...rules].filter(([, at]) => at > request.since) : [];
    return {
      epoch,
      seq,
      floor,
      delta: canFollow && later.length <= maxDelta ? later : undefined,
      found: [
        ...request.lookup
          .filter((each) => names.has(each))
          .map((each): Position => [each, names.get(each) ?? 0]),
        ...[...rules].filter(([, at]) => request.rulesSince >= 0 && at > request.rulesSince),
      ],
      ...(request.lease && changeLease(history, request.lease, now)),
    };
  }

  #open(name: string, { epoch, since, nonce }: Exchange): History {
    const known = this.#histories.get(name);
    const isBehindCaller = known?.epoch === epoch && since > known.seq;
    if (known?.replicationId === this.#replicationId && !isBehindCaller) return known;
    const history = {
      epoch: `${nonce}${++this.#epochs}`,
      seq: 0,
      floor: 0,
      names: new Map(),
      rules: new Map(),
      leases: new Map(),
      releases: new Map(),
      replicationId: this.#replicationId,
    };
    this.#histories.set(name, history);
    return history;
  }
}

function changeLease({ leases, releases, seq }: History, request: LeaseRequest, now: number): Partial<Reply> {
  const { keys, holder, ms, renew, over } = request;
  for (const key of keys) {
    const held = leases.get(key);
    if (!held || held.end <= now) leases.delete(key);
    else if (renew && held.holder === holder) {
      held.end = now + ms;
      if (!ms) releases.set(key, now);
    } else if (!renew && held.holder !== holder && held.holder !== over) {
      return { blocker: { holder: held.holder, ms: held.end - now, seq: held.seq, key } };
    }
  }
  if (renew) return {};
  for (const key of keys) leases.set(key, { holder, end: now + ms, seq });
  const endedAgo = keys.reduce(
    (least, key) => Math.min(least, now - (releases.get(key) ?? -Infinity)),
    Infinity,
  );
  return endedAgo < LEASE_MEMORY ? { leaseEndedAgo: endedAgo } : {};
}

/** A coordinator over any function that does an exchange. Each one is a client of its own. */
export class TestCoordinator extends Coordinator {
  constructor(exchange: CoordinatorBackend["exchange"], options: CoordinatorOptions = {}) {
    super({ name: "test", identity: exchange, exchange }, options);
  }
}
