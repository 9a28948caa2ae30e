import { BoundedMap } from "../contract/bounded-map.ts";
import { sharedByCopies } from "../contract/copies.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { ChangeQueue } from "./change-queue.ts";
import { Health } from "./health.ts";
import type { Reply } from "./history.ts";
import { Mirror } from "./mirror.ts";
import { UnsentChanges } from "./unsent-changes.ts";

/** How many histories are remembered for one client or store. Each tenant with a `prefix` has its own. */
const MAX_HISTORIES = 10_000;
/** How many namespaces are synced together. Each is a subrequest on some backends, and a free Worker has 50. */
const MAX_SYNCED_TOGETHER = 16;

/** The options of one namespace. They go with it when another namespace's connection syncs its history. */
export interface NamespaceTerms {
  maxLag: number;
  /** Whether `onOutage` is `"bypass"`. */
  bypass: boolean;
  maxHistory: number;
  maxRules: number;
  /** The namespace's `storeTimeout`. */
  timeout: number;
}

/** An exchange that only reads, and whose reply several reads wait for. */
export interface Question {
  /** The names to look up. Reads add to them until the question is sent. */
  names: Set<string>;
  /** The rules after this position are wanted. `Infinity` asks for none. */
  rulesSince: number;
  /** How far behind a copy of the history may be to answer it. With 0, only the history itself may. */
  maxAge: number;
  sentAt: number | undefined;
  /** If there is no reply by then, the request that sent it has died. */
  deadline: number;
  /** `undefined` if the exchange failed. */
  reply: Promise<Reply | undefined>;
}

/** The histories behind one client that have been used since they were last synced along with another. */
type HistoriesInUse = BoundedMap<SyncState, NamespaceTerms>;

/** What an isolate knows of one history and of the way to it. It outlives the request. */
export class SyncState {
  /** The history's name in the backend. */
  readonly history: string;
  readonly mirror = new Mirror();
  readonly health = new Health();
  readonly changeQueue = new ChangeQueue();
  readonly unsent = new UnsentChanges();
  /** The latest question, while it has no reply. */
  question: Question | undefined;

  inUse: HistoriesInUse | undefined;
  /** Whether it is a member of `inUse`. A hit looks here, which is quicker. */
  isInUse = false;

  /** How long the last successful exchange took. */
  roundTrip = 0;
  /** The history's floor in the last reply. */
  historyFloor: number | undefined;
  /** How many syncs in a row have brought changes. */
  syncsWithChanges = 0;
  /** How many reads of a shared tier have looked up their keys in advance since an entry last needed a lookup. */
  unusedLookups = 0;
  /** After a lease has failed, loads run without one until this time. */
  noLeasesUntil = -Infinity;
  failureReportedAt = -Infinity;
  fullHistoryReportedAt = -Infinity;

  constructor(history: string) {
    this.history = history;
  }
}

/** What is kept for one client, or for one first store. */
interface Remembered {
  states: BoundedMap<string, SyncState>;
  inUse: BoundedMap<string, HistoriesInUse>;
}

/** A change that is made through one copy of the package must reach the mirror that another copy reads. */
let byOwner: WeakMap<object, Remembered> | undefined;

function rememberedBy(owner: object): Remembered {
  byOwner ??= sharedByCopies("sync-states.1", () => new WeakMap());
  let remembered = byOwner.get(owner);
  if (!remembered) {
    remembered = { states: new BoundedMap(MAX_HISTORIES), inUse: new BoundedMap(MAX_HISTORIES) };
    byOwner.set(owner, remembered);
  }
  return remembered;
}

const newHistoriesInUse = (): HistoriesInUse =>
  new BoundedMap(MAX_SYNCED_TOGETHER, (_terms, state) => {
    state.isInUse = false;
  });

/**
 * Finds a namespace's state again, through its first store or through the coordinator's client, whichever the
 * application has kept. The store decides, because its entries must meet the same mirror in every request.
 *
 * @param fleet Tells apart the coordinators on one client that do not share their histories.
 */
export function syncStateOf(ns: BoundNamespace, client: object, fleet: string, history: string): SyncState {
  const idInClient = `${history} ${fleet}`;
  const idInStore = `${idInClient} ${ns.stores[0]?.keyspace}`;
  const ofClient = rememberedBy(client);
  const ofStore = rememberedBy(ns.isolate);
  let state = ofStore.states.get(idInStore);
  if (!state) {
    state = ofClient.states.getOrCreate(idInClient, () => new SyncState(history));
    ofStore.states.set(idInStore, state);
  }

  // A client that is built for each request takes over the list of the first namespace that it meets.
  let inUse = ofClient.inUse.get(fleet);
  if (!inUse) {
    inUse = state.inUse ?? newHistoriesInUse();
    ofClient.inUse.set(fleet, inUse);
  }
  if (state.inUse !== inUse) {
    state.inUse?.delete(state);
    state.inUse = inUse;
    state.isInUse = false;
  }
  return state;
}
