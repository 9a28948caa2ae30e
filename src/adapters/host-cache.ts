import { MemoryStore } from "../../stores/memory/store.ts";
import { type NamespaceOptions, settingsOf } from "../api/options.ts";
import { chunks } from "../contract/chunks.ts";
import { type Duration, milliseconds } from "../contract/duration.ts";
import { contentsOf, ENVELOPE_VERSION, type LogPosition } from "../contract/envelope.ts";
import { assertOption } from "../contract/error.ts";
import type { Entry } from "../contract/store.ts";
import { waitForAll } from "../contract/timeouts.ts";
import {
  adoptSeed,
  type BoundNamespace,
  bindNamespace,
  type Computed,
  type Context,
  emit,
  findEntry,
  findFreshEntry,
  inBackground,
  invalidate,
  obstacleToInvalidation,
  presentPosition,
  privateCopy,
  type ReadConditions,
  replaceWithComputed,
  report,
  startOfLog,
  stillValid,
  storeComputed,
  type Validity,
  withConditions,
} from "../engine/index.ts";
import { type HostLoad, leadLoad } from "./lead-load.ts";
import { type HostState, hostStateOf, isFruitless, noteFruitless, runningLoadOf } from "./running-loads.ts";
import { isPastDeadline, storeDeadline } from "./tag-deadlines.ts";

export type { HostLoad };

// A host framework calls `get`, computes the value by itself, and then calls `set`. Here the `get` starts a load and
// the `set` ends it. The load takes its position in the log before the host computes, so that no invalidation in
// between is lost, and it takes the lease, so that one caller in the fleet computes while the others wait.

/** No host tells of a failed computation, so this is also how long a failure holds up the other callers. */
const DEFAULT_LOAD_TIMEOUT = 3000;
/** The entries of a build that is gone are never replaced, so each entry needs an end. */
const DEFAULT_LIFETIME = "30d";
/** A second load is worth waiting for if the first was invalidated. After that, the values are not being kept. */
const MAX_WAITS = 2;
/** As many as one selector takes. */
const TAGS_PER_SELECTOR = 128;

/** An empty entry for each position that is asked about. The log remembers by identity how far it has checked one. */
const probes = new WeakMap<LogPosition, Entry<unknown>>();

/** In place of a stale entry, a lower tier may have a fresh one that another isolate has stored. */
async function freshOr(view: BoundNamespace, key: string, entry: Entry<unknown>): Promise<Entry<unknown>> {
  if (Date.now() < entry.freshUntil || view.stores.length === 1) return entry;
  return (await findFreshEntry(view, key, 1)) ?? entry;
}

/** How a framework's cache is set up. The framework itself says how long each value is fresh. */
export interface HostOptions
  extends Pick<
    NamespaceOptions,
    "stores" | "coordinator" | "version" | "storeTimeout" | "onError" | "onEvent"
  > {
  /** The longest that any entry is kept, whatever the framework asks for. Default: 30 days. */
  stale?: Duration | undefined;
  /** How long a request waits for another's render or fetch, before it does the work itself. Default: 3 s. */
  loadTimeout?: Duration | undefined;
}

/** How one `get` reads. */
export interface HostRead<TValue> extends ReadConditions<TValue> {
  /**
   * Whether a stale value will do while another caller replaces it. It must not if the value goes into another cached
   * value, which would then be old but count as fresh.
   */
  acceptsStale?: boolean;
  /** Whether the host replaces a stale value in another request, so that only a miss starts a load. */
  leavesStale?: boolean;
  /** Gives the value from the build, on a miss. It is served unless its key or one of its tags has ever changed. */
  seed?: (() => Promise<Computed<TValue> | undefined>) | undefined;
}

/** The answer to a `get`. The host must compute if there is a `load`, and should not otherwise. */
export interface HostAnswer<TValue> {
  /** `undefined` is a miss. A value that comes with a `load` is stale. */
  value: TValue | undefined;
  /** Set if the value is stale and another caller is replacing it. */
  isBeingReplaced?: true;
  load: HostLoad | undefined;
}

/** A namespace for a framework that computes its own values. No method rejects: failures go to `onError`. */
export class HostCache<TValue> {
  readonly #ns: BoundNamespace;
  readonly #state: HostState;
  readonly #lifetime: number;

  /** Throws a `TypeError` if the options are wrong. It is cheap, and may be built for each request. */
  constructor(name: string, options: HostOptions, ctx?: Context) {
    assertOption(
      typeof options === "object" && options,
      "the options",
      "an object such as { stores, coordinator }",
    );
    const {
      coordinator,
      version,
      storeTimeout,
      loadTimeout = DEFAULT_LOAD_TIMEOUT,
      onError,
      onEvent,
    } = options;
    const stores = "stores" in options ? options.stores : [new MemoryStore()];
    const settings = settingsOf(
      { coordinator, version, storeTimeout, loadTimeout, onError, onEvent },
      stores,
    );
    this.#ns = bindNamespace(name, settings, ctx);
    this.#state = hostStateOf(this.#ns);
    this.#lifetime = milliseconds(options.stale ?? DEFAULT_LIFETIME, "stale");
    const obstacle = obstacleToInvalidation(this.#ns);
    if (obstacle) throw new TypeError(`cairn-cache: tags cannot be revalidated. ${obstacle.message}`);
  }

  /** Finds a value, waits for the caller who is computing it, or tells this caller to. */
  async get(key: string, read: HostRead<TValue> = {}): Promise<HostAnswer<TValue>> {
    const view = withConditions(this.#ns, read);
    let patience = view.settings.loadTimeout;
    for (let waits = 1; ; waits++) {
      const entry = await this.#find(view, key, read);
      if (entry && Date.now() < entry.freshUntil) return this.#answer(entry);
      if (entry && read.leavesStale) return this.#answer(await freshOr(view, key, entry));

      const running = runningLoadOf(this.#state, key);
      if (running && entry && read.acceptsStale) return this.#answer(entry);
      if (isFruitless(this.#state, key) || (running && patience <= 0))
        return this.#answer(entry, this.begin());
      if (!running) {
        const led = await leadLoad(view, this.#state, { ...read, key, stale: entry, patience });
        return this.#answer(led.entry, led.load);
      }

      emit(view, { type: "join", key });
      const giveUpAt = Date.now() + patience;
      await waitForAll([running.ended], patience);
      patience = waits < MAX_WAITS ? giveUpAt - Date.now() : 0;
    }
  }

  /** Finds a value as `get` does, for a caller who will not compute it now. It waits for no load and starts none. */
  async peek(key: string, read: HostRead<TValue> = {}): Promise<HostAnswer<TValue>> {
    const view = withConditions(this.#ns, read);
    const entry = await this.#find(view, key, read);
    return this.#answer(entry && (await freshOr(view, key, entry)));
  }

  /**
   * What the changes since `position` mean for a value with these tags, for a host that names the tags only after its
   * `get`. It is as up to date as that `get`. A position without an epoch is the start of the log.
   */
  async validitySince(position: LogPosition, tags: readonly string[], key = ""): Promise<Validity> {
    let probe = probes.get(position);
    if (!probe) {
      const { epoch, seq } = position.epoch
        ? position
        : { ...(this.#state.seedPosition ?? this.begin().position), seq: 0 };
      probe = { value: { $cairn: ENVELOPE_VERSION, epoch, seq }, freshUntil: Infinity, staleUntil: Infinity };
      if (epoch) probes.set(position, probe);
    }
    const left = await stillValid(withConditions(this.#ns, { tags }), key, probe);
    if (left?.freshUntil) return "valid";
    return left && !(await isPastDeadline(this.#ns, probe, tags)) ? "expired" : "invalid";
  }

  /** A load that nobody waits for. Take it before the host starts to compute a value that it did not `get`. */
  begin(): HostLoad {
    return { position: presentPosition(this.#ns), startedAt: Date.now(), end() {} };
  }

  /** Ends a load with its value. The shared tiers are written in the background. */
  set(key: string, computed: Computed<TValue>, load: HostLoad): void {
    const ns = this.#ns;
    const stored = storeComputed(ns, key, this.#withinLifetime(computed), load.position);
    inBackground(ns, stored);
    this.#finish(key, load, stored);
  }

  /**
   * Stores a value that every isolate must take in place of the one that it has, or with `undefined` removes it.
   * Without a `load`, the value counts as computed now.
   */
  async replace(key: string, computed: Computed<TValue> | undefined, load?: HostLoad): Promise<void> {
    const stored = replaceWithComputed(
      this.#ns,
      key,
      computed && this.#withinLifetime(computed),
      load?.position,
    );
    inBackground(this.#ns, stored);
    await stored;
    if (load) this.#finish(key, load, stored);
  }

  /** Ends a load that has no value to store. Its waiters compute side by side. */
  abandon(key: string, load: HostLoad): void {
    noteFruitless(this.#state, key);
    load.end();
  }

  /**
   * Invalidates every entry that has one of `tags`, or is read with one.
   *
   * @param servableFor For how many milliseconds those entries may still be served as stale ones.
   */
  async revalidate(tags: readonly string[], servableFor = 0): Promise<void> {
    const ns = this.#ns;
    const distinct = [...new Set(tags)];
    const effect = servableFor > 0 ? "expire" : "invalidate";
    const recording = Promise.all(
      chunks(distinct, TAGS_PER_SELECTOR).map((some) => invalidate(ns, { tags: some }, effect)),
    );
    inBackground(ns, recording);
    const err = (await recording).find(Boolean);
    if (err) report(ns, err);
    else if (servableFor > 0 && servableFor < this.#lifetime) {
      await storeDeadline(ns, distinct, Date.now() + servableFor, this.#lifetime);
    }
  }

  async #find(view: BoundNamespace, key: string, { tags, seed }: HostRead<TValue>) {
    let entry = await findEntry(view, key);
    const fromBuild = entry ? undefined : await seed?.();
    if (fromBuild) {
      const position = this.#state.seedPosition ?? (await startOfLog(view));
      if (position.epoch) this.#state.seedPosition = position;
      entry = await adoptSeed(view, key, fromBuild, position);
    }
    // An entry that a change has expired has a `freshUntil` of 0.
    return entry?.freshUntil === 0 && (await isPastDeadline(this.#ns, entry, tags)) ? undefined : entry;
  }

  #finish(key: string, load: HostLoad, stored: Promise<unknown>): void {
    this.#state.fruitlessUntil.delete(key);
    load.end(stored);
    const latency = Date.now() - load.startedAt;
    emit(this.#ns, { type: "load", keys: [key], background: false, latency, err: undefined });
  }

  #withinLifetime(computed: Computed<TValue>): Computed<TValue> {
    return { ...computed, staleUntil: Math.min(computed.staleUntil, Date.now() + this.#lifetime) };
  }

  #answer(entry: Entry<unknown> | undefined, load?: HostLoad): HostAnswer<TValue> {
    const value = entry && (privateCopy(this.#ns, contentsOf(entry).value) as TValue);
    const isStale = entry && Date.now() >= entry.freshUntil;
    return isStale && !load ? { value, load, isBeingReplaced: true } : { value, load };
  }
}
