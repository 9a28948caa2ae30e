import { boundNamespaceOf } from "../api/handle.ts";
import { Namespace } from "../api/namespace.ts";
import type { CacheNamespace } from "../contract/api.ts";
import { contentsOf } from "../contract/envelope.ts";
import type { Entry, Listed, Store } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { Coordinator, type CoordinatorOptions } from "../fleet/coordinator.ts";
import { checkReadsIn } from "../observe/check-dependencies.ts";
import { type CheckedEntry, isEncrypted } from "../observe/check-entries.ts";
import { connectionOf } from "../observe/history.ts";
import { type CheckedBatch, checkListing, listingOf } from "../observe/listing.ts";
import type { ObservedNamespace } from "../observe/namespaces.ts";
import { stateOf } from "../observe/state.ts";
import { parseStoredName } from "../observe/stored-name.ts";
import type { Address } from "./address.ts";
import type { Backend } from "./backends/backend.ts";
import { openLibsql } from "./backends/libsql.ts";
import { openRedis } from "./backends/redis.ts";
import { openUpstash } from "./backends/upstash.ts";
import { backendProblem } from "./explain.ts";
import { Problem } from "./problem.ts";
import type { Setup } from "./setup.ts";

/** One of the application's namespaces, with only its shared store. */
export interface OpenedNamespace extends ObservedNamespace {
  namespace: CacheNamespace<unknown>;
  /** The epoch of its history. Without one, the namespace has no coordinator here. */
  epoch: string | undefined;
}

const OPENERS = { redis: openRedis, upstash: openUpstash, libsql: openLibsql };
const NO_HISTORY = Symbol();

/** A history is the sign that an application uses a coordinator, so this starts one only if told to. */
class VisitingCoordinator extends Coordinator {
  constructor({ histories, hasHistory }: Backend, options: CoordinatorOptions, startsHistory: boolean) {
    let exists = false;
    super(
      {
        ...histories,
        async exchange(history, request) {
          exists ||= (await hasHistory(history)) || startsHistory;
          if (!exists) throw NO_HISTORY;
          return histories.exchange(history, request);
        },
      },
      options,
    );
  }
}

async function open(address: Address, setup: Setup): Promise<Backend> {
  try {
    return await OPENERS[address.kind](address, setup);
  } catch (thrown) {
    throw backendProblem(thrown, address);
  }
}

/** The name under which the stores know a namespace. */
export const storedNameOf = (name: string, version: string | undefined): string =>
  boundNamespaceOf(Namespace.open(new Namespace({ stores: [], version }), name)).storedAs;

/** The application's store and coordinator, as the command sees them. */
export class Target {
  readonly setup: Setup;
  readonly #backend: Backend;
  readonly #histories: Backend | undefined;
  /** The store with its wrappers, if there is one. */
  readonly #stores: Store[];
  readonly #opened = new Map<string, OpenedNamespace>();

  static async connect(setup: Setup): Promise<Target> {
    const { store, coordinator } = setup;
    const backend = await open(store, setup);
    return new Target(
      setup,
      backend,
      coordinator === store ? backend : coordinator && (await open(coordinator, setup)),
    );
  }

  private constructor(setup: Setup, backend: Backend, histories: Backend | undefined) {
    const { store } = backend;
    this.setup = setup;
    this.#backend = backend;
    this.#histories = histories;
    this.#stores =
      store instanceof Problem ? [] : [setup.wrappers.reduce((inner, { wrap }) => wrap(inner), store)];
  }

  /** The store with its wrappers. Throws if there is none. */
  expectStore(): Store {
    if (!this.#stores[0]) throw this.#backend.store;
    return this.#stores[0];
  }

  /** The namespace that is stored under this name, with the coordinator if that has its history. */
  async open(storedAs: string, startsHistory = false): Promise<OpenedNamespace> {
    const known = this.#opened.get(storedAs);
    if (known && (known.epoch || !startsHistory)) return known;
    let opened = this.#build(storedAs);
    if (this.#histories) {
      const member = this.#build(
        storedAs,
        new VisitingCoordinator(this.#histories, this.setup.coordinatorOptions, startsHistory),
      );
      const { val: reply, err } = (await connectionOf(member.ns)?.exchange({})) ?? {};
      if (reply) opened = { ...member, epoch: reply.epoch };
      else if (err?.cause !== NO_HISTORY) throw err;
    }
    this.#opened.set(storedAs, opened);
    return opened;
  }

  /** The entries of these namespaces, or of all, with what their histories say of them. */
  checkedEntries(
    storedNames: string[],
    selects: (listed: Listed) => boolean = () => true,
  ): AsyncIterable<CheckedBatch> {
    const store = this.expectStore();
    async function* listing() {
      for (const storedAs of storedNames.length ? new Set(storedNames) : [undefined]) {
        for await (const listed of listingOf(store, storedAs)) if (selects(listed)) yield listed;
      }
    }
    return checkListing(listing(), (storedAs) => this.open(storedAs));
  }

  /** Whether the entry was written under a coordinator that the command was meant to find, but did not. */
  lacksHistoryOf({ fleet }: BoundNamespace, entry: Entry<unknown>): boolean {
    return !fleet && !!this.#histories && !!contentsOf(entry).epoch;
  }

  /** Whether the command lacks a history that is needed to check the entry: its own, or that of a dependency. */
  isUnchecked(ns: BoundNamespace, { entry, cause }: Pick<CheckedEntry, "entry" | "cause">): boolean {
    if (this.lacksHistoryOf(ns, entry)) return true;
    const inner = cause?.dependency?.namespace;
    return inner !== undefined && !this.#opened.get(storedNameOf(inner, undefined))?.epoch;
  }

  stateOf(ns: BoundNamespace, checked: CheckedEntry) {
    if (isEncrypted(checked)) return "encrypted";
    return this.isUnchecked(ns, checked) ? "unchecked" : stateOf(ns, checked, Date.now());
  }

  close(): void {
    for (const backend of new Set([this.#backend, this.#histories])) backend?.close();
  }

  #build(storedAs: string, coordinator?: Coordinator): OpenedNamespace {
    const { name, version } = parseStoredName(storedAs);
    const options = { stores: this.#stores, version, coordinator, storeTimeout: this.setup.timeout };
    // Whatever is kept past `stale` is kept for `staleIfError`. Every failure that matters is a call's `err`.
    const namespace = Namespace.open(
      new Namespace({ ...options, staleIfError: Infinity, onError() {} }),
      name,
    );
    const ns = boundNamespaceOf(namespace);
    // A listing without `--tenant` has the tenants' namespaces too, under names that no option would give.
    ns.storedAs = storedAs;
    return {
      namespace,
      ns,
      epoch: undefined,
      readsDependents: true,
      checkReads: async (inner, reads) => checkReadsIn(await this.#withHistory(inner), reads),
    };
  }

  /** The namespace of this name, if the coordinator has its history. All versions of a namespace share one. */
  async #withHistory(name: string): Promise<BoundNamespace | undefined> {
    const { ns, epoch } = await this.open(storedNameOf(name, undefined));
    return epoch ? ns : undefined;
  }
}
