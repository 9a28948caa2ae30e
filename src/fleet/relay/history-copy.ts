import { BoundedMap } from "../../contract/bounded-map.ts";
import { isRule } from "../../engine/index.ts";
import {
  type Exchange,
  exchangeFrom,
  MAX_DELTA,
  MAX_LONG_DELTA,
  type Position,
  type Reply,
} from "../history.ts";

/** How many names a copy knows the positions of. */
const MAX_LOOKED_UP = 10_000;
/** A read may have to wait for the refresh that is under way, and then for one that has its names. */
const MAX_WAITS = 2;

/** Sends an exchange towards the history. The reply may come from a copy that is up to `maxAge` behind. */
export type Upstream = (request: Exchange, maxAge: number) => Promise<Reply>;

/**
 * A relay's copy of the recent part of one history. It is refreshed only when a read needs that, and one refresh at
 * a time, so its replies come in order. Changes are opaque to it, since they may be encrypted.
 */
export class HistoryCopy {
  #epoch: string;
  #seq: number;
  #floor = 0;
  /** An epoch that is known to be older than the present one. */
  #previousEpoch: string | undefined;
  /** The copy has every change that was recorded before this time. */
  #confirmedAt = -Infinity;

  /** Every change after `#recentSince`, oldest first. */
  #recent: Position[] = [];
  #recentSince: number;
  /** The position of each name that has been looked up, or 0. Later changes keep them up to date. */
  readonly #positions = new BoundedMap<string, number>(MAX_LOOKED_UP);
  /** All the rules, once a read has asked for some. */
  #rules: Map<string, number> | undefined;

  readonly #wantedNames = new Set<string>();
  #wantsRules = false;
  #refreshing: Promise<boolean> | undefined;

  /** It starts at its first caller's position, so that the first refresh brings what that caller has missed. */
  constructor({ epoch, since }: Exchange) {
    this.#epoch = epoch;
    this.#seq = since;
    this.#recentSince = since;
  }

  /** Answers a read as the history would have at most `maxAge` ago, or gives `undefined` if it cannot. */
  async answer(request: Exchange, maxAge: number, upstream: Upstream): Promise<Reply | undefined> {
    const receivedAt = Date.now();
    for (let waits = 0; ; waits++) {
      const age = Math.max(receivedAt - this.#confirmedAt, 0);
      // @safeguard relay-is-recent
      const isRecent = age <= maxAge && Date.now() >= this.#confirmedAt;
      const unknownNames = request.lookup.filter((name) => !this.#positions.has(name));
      const lacksRules = request.rulesSince >= 0 && !this.#rules;
      if (isRecent && !unknownNames.length && !lacksRules) return this.#replyTo(request, age);
      if (waits === MAX_WAITS) return undefined;

      for (const name of unknownNames)
        if (this.#wantedNames.size < MAX_LOOKED_UP) this.#wantedNames.add(name);
      this.#wantsRules ||= lacksRules;
      this.#refreshing ??= this.#refresh(maxAge, upstream);
      if (!(await this.#refreshing)) return undefined;
    }
  }

  #replyTo({ epoch, since, lookup, rulesSince }: Exchange, age: number): Reply | undefined {
    const isSameEpoch = epoch === this.#epoch;
    // The caller may have made a change that this copy has not heard of, and must never be told an older story.
    // @safeguard relay-is-not-behind-its-caller
    const mayKnowMore = isSameEpoch ? since > this.#seq : epoch !== "" && epoch !== this.#previousEpoch;
    if (mayKnowMore) return undefined;
    const canFollow = isSameEpoch && since >= this.#recentSince;
    // The history's own object can still tell this caller what it has missed.
    if (isSameEpoch && !canFollow && since >= this.#floor) return undefined;

    const names = lookup.map((name): Position => [name, this.#positions.get(name) ?? 0]);
    const rules = rulesSince < 0 ? [] : [...(this.#rules ?? [])].filter(([, seq]) => seq > rulesSince);
    return {
      epoch: this.#epoch,
      seq: this.#seq,
      floor: this.#floor,
      delta: canFollow ? this.#changesAfter(since) : undefined,
      found: [...names.filter(([, seq]) => seq > 0), ...rules],
      age,
    };
  }

  #changesAfter(since: number): Position[] | undefined {
    const latest = new Map<string, number>();
    for (let at = this.#recent.length - 1; at >= 0 && latest.size <= MAX_DELTA; at--) {
      const [change, seq] = this.#recent[at] as Position;
      if (seq <= since) break;
      if (!latest.has(change)) latest.set(change, seq);
    }
    return latest.size <= MAX_DELTA ? [...latest] : undefined;
  }

  async #refresh(maxAge: number, upstream: Upstream): Promise<boolean> {
    const lookup = [...this.#wantedNames];
    const rulesSince = this.#wantsRules ? 0 : -1;
    this.#wantedNames.clear();
    this.#wantsRules = false;
    const request = exchangeFrom(this.#epoch, this.#seq, { lookup, rulesSince, maxDelta: MAX_LONG_DELTA });
    const sentAt = Date.now();
    const reply = await upstream(request, maxAge).catch(() => undefined);
    this.#refreshing = undefined;
    if (!reply) return false;

    this.#follow(reply);
    const found = new Map(reply.found);
    for (const name of lookup) this.#positions.set(name, found.get(name) ?? 0);
    if (rulesSince === 0) this.#rules = new Map(reply.found.filter(([change]) => isRule(change)));
    // @safeguard relay-counts-from-sending
    this.#confirmedAt = sentAt - (reply.age ?? 0);
    return true;
  }

  #follow({ epoch, seq, floor, delta }: Reply): void {
    if (epoch !== this.#epoch) this.#previousEpoch = this.#epoch;
    this.#epoch = epoch;
    this.#seq = seq;
    this.#floor = floor;
    if (!delta) {
      // Anything may have changed.
      this.#recent = [];
      this.#recentSince = seq;
      this.#positions.clear();
      this.#rules = undefined;
      return;
    }

    for (const [change, position] of delta.sort(([, a], [, b]) => a - b)) {
      this.#recent.push([change, position]);
      if (isRule(change)) this.#rules?.set(change, position);
      // @safeguard relay-updates-its-lookups
      if (this.#positions.has(change)) this.#positions.set(change, position);
    }
    for (const [rule, position] of this.#rules ?? []) if (position <= floor) this.#rules?.delete(rule);
    const dropped = this.#recent.splice(0, this.#recent.length - MAX_LONG_DELTA);
    this.#recentSince = dropped.at(-1)?.[1] ?? this.#recentSince;
  }
}
