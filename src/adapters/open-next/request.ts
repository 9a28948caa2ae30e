import type { LogPosition } from "../../contract/envelope.ts";
import { type HostAnswer, HostCache, type HostLoad, type HostOptions, type HostRead } from "../host-cache.ts";
import { Build } from "./build.ts";
import { type CloudflareContext, onRequestEnd, type Runner } from "./host.ts";
import { keyOf, type Stored } from "./stored.ts";
import type { EntryType } from "./types.ts";

/** The name has no build in it, so that a revalidation reaches both builds while one replaces the other. */
const NAMESPACE = "open-next";
/** The `set` of a value that went into a response can come a moment after that response has ended. */
const GRACE_FOR_LAST_SETS = 50;

const isBefore = (first: LogPosition, second: LogPosition) =>
  first.epoch === second.epoch && (first.seq ?? 0) < (second.seq ?? 0);

/** An entry that OpenNext has been given, and is going to ask the tag cache about. */
export interface Handout {
  isStale: boolean;
  /** Absent if the `get` has checked all of the entry's tags. */
  isInvalidWith?(tags: string[]): Promise<boolean>;
}

/** The moment from which Next.js may be computing a value, because one of its reads has been answered. */
export interface Start {
  load: HostLoad;
}

/** What the two overrides remember while they serve one request. */
export class RequestState {
  readonly cache: HostCache<Stored>;
  readonly build: Build;
  /**
   * Runs the cache's work as it ran in the server's `get` of the page, which comes before any prerender. Inside one,
   * Next.js would take our `Date.now()` for the page's own, and fail it.
   */
  outsideRender: Runner | undefined;
  /** Taken before this request could start to render a page that will be stored. */
  pageRender: HostLoad | undefined;
  /** The tags that stand for the request's path, once Next.js has named them for `"use cache"`. */
  pathTags: string[] | undefined;
  /** The results of `"use cache"` that were handed out. */
  readonly functionResults: Stored[] = [];
  /** Whether the path's tags have made Next.js drop such a result, which it then computes without a load. */
  hasDroppedResults = false;

  readonly #context: CloudflareContext;
  readonly #starts = new Map<string, Start[]>();
  /** The loads that other requests may be waiting for. */
  readonly #open = new Map<string, { loads: HostLoad[]; isMiss: boolean }>();
  readonly #handouts = new Map<number, Handout>();
  #watchesEnd = false;

  constructor(options: HostOptions, context: CloudflareContext) {
    this.cache = new HostCache(NAMESPACE, options, context.ctx);
    this.build = new Build(context, options);
    this.#context = context;
  }

  keyOf(type: EntryType, hostKey: string): string {
    return keyOf(this.build.id, type, hostKey);
  }

  /** Reads a value that Next.js computes if it is missing or stale. */
  async read(key: string, read: HostRead<Stored>): Promise<HostAnswer<Stored>> {
    if (this.#open.has(key)) {
      // The request's earlier load may have failed without a word, and then it would be waiting for itself.
      const { value, isBeingReplaced } = await this.cache.peek(key, read);
      return { value, load: value && !isBeingReplaced ? undefined : this.cache.begin() };
    }
    // A stale value must not go into a page or another value that would then count as fresh.
    const acceptsStale = !this.pageRender && !this.hasDroppedResults && !this.#open.size;
    const answer = await this.cache.get(key, { ...read, acceptsStale });
    if (answer.load) this.#hold(key, answer.load, !answer.value);
    return answer;
  }

  #hold(key: string, load: HostLoad, isMiss: boolean): void {
    this.#open.set(key, { loads: [...(this.#open.get(key)?.loads ?? []), load], isMiss });
    if (this.#watchesEnd) return;
    this.#watchesEnd = true;
    onRequestEnd(() => this.#context.ctx.waitUntil(this.#abandonMisses()));
  }

  /** A miss that has no `set` by the end of its response has failed. A stale value's refresh may still be running. */
  async #abandonMisses(): Promise<void> {
    if (!this.#open.size) return;
    await new Promise((resolve) => setTimeout(resolve, GRACE_FOR_LAST_SETS));
    for (const [key, { isMiss }] of this.#open) if (isMiss) this.abandon(key);
  }

  /** Call it last in each read, hits included: Next.js may refresh a value that is fresh for all that is known here. */
  noteStart(key: string, load: HostLoad = this.cache.begin()): Start {
    const start = { load };
    this.#starts.set(key, [...(this.#starts.get(key) ?? []), start]);
    return start;
  }

  /** A `set` does not say which read it follows, so it counts from the earliest. */
  #earliestStart(key: string): HostLoad | undefined {
    const loads = this.#starts.get(key)?.map(({ load }) => load);
    return loads?.reduce((earliest, load) => (isBefore(load.position, earliest.position) ? load : earliest));
  }

  /** Whether this request found nothing under `key`, and has not stored anything since. */
  isMissing(key: string): boolean {
    return !!this.#open.get(key)?.isMiss;
  }

  /** The load that a `set` of `key` ends. There is none if nothing tells when its computation began. */
  takeLoad(key: string): HostLoad | undefined {
    const { loads = [] } = this.#open.get(key) ?? {};
    this.#open.delete(key);
    // A page that is rendered again may fetch its data without a `get`.
    const start = this.#earliestStart(key) ?? this.pageRender;
    const end: HostLoad["end"] = (stored) => {
      for (const load of loads) load.end(stored);
    };
    return start && { ...start, end };
  }

  abandon(key: string): void {
    const load = this.takeLoad(key);
    if (load) this.cache.abandon(key, load);
  }

  /**
   * Gives the `lastModified` to hand out with an entry. That number is all that OpenNext tells the tag cache of the
   * entry, so no two in one request get the same.
   */
  handOut(handout: Handout, storedAt: number): number {
    let lastModified = storedAt;
    while (this.#handouts.has(lastModified)) lastModified--;
    this.#handouts.set(lastModified, handout);
    return lastModified;
  }

  handoutOf(lastModified: number | undefined): Handout | undefined {
    return lastModified === undefined ? undefined : this.#handouts.get(lastModified);
  }
}
