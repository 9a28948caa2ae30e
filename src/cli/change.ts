import type { Selector } from "../contract/api.ts";
import { contentsOf } from "../contract/envelope.ts";
import { unwrap } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { isEncrypted, type StoredEntry } from "../observe/check-entries.ts";
import { parseStoredName } from "../observe/stored-name.ts";
import { FINDING_HISTORY } from "./advice.ts";
import type { Call, Outcome } from "./command.ts";
import type { OptionName } from "./options.ts";
import { expectUsage, Problem } from "./problem.ts";
import { forResponses, holdsResponses, pathSelectorsOf } from "./responses.ts";
import { entriesOf, sampleOf } from "./sample.ts";
import { describe, selectorOf, storedNamesOf } from "./selection.ts";
import type { OpenedNamespace } from "./target.ts";
import { entries, fromShown, shown } from "./text.ts";

// What the commands `invalidate` and `expire` share: reading which entries are meant, and telling the coordinator.

export const CHANGE_OPTIONS: OptionName[] = [
  "namespace-version",
  "tag",
  "match",
  "prefix",
  "pattern",
  "all",
  "yes",
];

/** The entries that a command line names: by keys, or by a selector. */
export interface Selection {
  name: string;
  storedAs: string;
  keys: string[];
  selector: Selector | undefined;
  /** The same in words. */
  subject: string;
}

/** Reads and checks the command line, without touching a backend. */
export function selectionOf({ args: [name = "", ...given], values }: Call): Selection {
  const shownKeys = [...new Set(given.map(fromShown))];
  // A script may pass a key whose own text looks like a printed one. Naming both costs a load at most.
  const keys = [...new Set([...shownKeys, ...given])];
  const selector = selectorOf(values);
  expectUsage(
    !!selector !== keys.length > 0,
    "Give either keys or one of --tag, --prefix, --pattern and --all.",
  );
  const [storedAs = ""] = storedNamesOf([name], values);
  const keysInWords = shownKeys.length > 1 ? `${shownKeys.length} keys` : shown(shownKeys[0] ?? "");
  return {
    name,
    storedAs,
    keys,
    selector,
    subject: `${selector ? describe(selector) : keysInWords} in ${shown(name)}`,
  };
}

const EFFECTS = {
  invalidate: {
    question: "Invalidate",
    done: "Invalidated",
    withoutCoordinator: "If it has none, add --no-coordinator to delete from the store alone.",
  },
  expire: {
    question: "Expire",
    done: "Expired",
    withoutCoordinator: "If it has none, use invalidate --no-coordinator.",
  },
};

type Effect = keyof typeof EFFECTS;

/** Records a change with the coordinator, and says whether the application can be seen to follow that history. */
export async function recordChange(effect: Effect, selection: Selection, call: Call): Promise<Outcome> {
  const { name, storedAs, keys, selector } = selection;
  const { values, terminal } = call;
  const { question, done, withoutCoordinator } = EFFECTS[effect];
  const target = await call.connect();
  const where = target.setup.coordinator?.label;
  const opened = await target.open(storedAs);
  if (!opened.epoch) {
    throw new Problem(
      "no_effect",
      `Nothing was changed: ${where} has no history of the namespace ${shown(name)}, so no running isolate would hear of it. ${FINDING_HISTORY} ${withoutCoordinator}`,
    );
  }
  const seemsNarrower = values.tenant || values["namespace-version"];
  const subject =
    selection.subject + (seemsNarrower ? ", for every version and tenant that shares its history" : "");
  if (selector) await terminal.confirm(`${question} ${subject} at ${where}?`, values.yes);

  // The store is read before the change, which may take its only entries away.
  const { named, sample } = await lookBeforeChange(opened.ns, keys);
  const selectors = selectorsFor(selection, holdsResponses(opened.ns.name, sample));
  await apply(effect, opened, keys, selectors);

  const json = { recorded: true, ...(effect === "invalidate" && { deleted: named.length }) };
  const latest = latestOf(sample);
  if (latest && contentsOf(latest.entry).epoch !== opened.epoch) {
    return {
      json,
      shortfall: `It was recorded, but may have no effect: the latest stored entries were not written under this history. If the application still uses it, they are misses already. ${FINDING_HISTORY} ${withoutCoordinator}`,
    };
  }
  if (!latest) terminal.note("No entry could be read to confirm that the application follows this history.");
  if (!named.length && keys.some((key) => key.includes("*"))) {
    terminal.note("A key is exact, also with a * in it. To match many, use --pattern.");
  }
  const hasDeleted = effect === "invalidate" && !selectors.length;
  const deleted = hasDeleted ? ` Deleted ${entries(named.length)} from the store.` : "";
  return { json, text: `${done} ${subject}. Running isolates follow within their maxLag.${deleted}` };
}

/** Gives the entries of these keys, and a sample with them in it that shows how the application uses the namespace. */
async function lookBeforeChange({ stores: [store], name, storedAs }: BoundNamespace, keys: string[]) {
  if (!store) return { named: [], sample: [] };
  const named = await entriesOf(store, storedAs, keys).catch(() => []);
  expectUsage(
    !named.some(isEncrypted),
    "Nothing was changed: that is the stored name of an encrypted entry, which no isolate knows it by. Give the application's key; keys lists those when CAIRN_CACHE_KEY is set.",
  );
  return { named, sample: [...named, ...(await sampleOfHistory(store, name, storedAs))] };
}

/** Some entries that should have been written under this history: the namespace's own, or else any version's or tenant's. */
async function sampleOfHistory(store: Store, name: string, storedAs: string): Promise<StoredEntry[]> {
  const own = await sampleOf(store, storedAs);
  if (own.length) return own;
  return sampleOf(store, undefined, ({ namespace }) => parseStoredName(namespace).name === name);
}

/** A history outlives the coordinator, the prefix and the secret that made it. The latest entry shows what is in use. */
const latestOf = (sample: StoredEntry[]): StoredEntry | undefined =>
  sample.filter((each) => !isEncrypted(each)).sort((a, b) => b.entry.staleUntil - a.entry.staleUntil)[0];

/** In an HTTP cache, a key that is a path or URL becomes a selector too. */
function selectorsFor({ keys, selector }: Selection, isHttp: boolean): Selector[] {
  if (selector) return [isHttp ? forResponses(selector) : selector];
  return isHttp ? pathSelectorsOf(keys) : [];
}

async function apply(effect: Effect, { namespace }: OpenedNamespace, keys: string[], selectors: Selector[]) {
  if (effect === "invalidate") unwrap(await namespace.remove(keys));
  else for (const result of await Promise.all(keys.map((key) => namespace.expire(key)))) unwrap(result);
  for (const selector of selectors) unwrap(await namespace[effect](selector));
}
