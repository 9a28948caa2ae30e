import { type Found, readFrom } from "../../../middleware/wrap.ts";
import type { Selector } from "../../contract/api.ts";
import { chunks } from "../../contract/chunks.ts";
import { contentsOf } from "../../contract/envelope.ts";
import { unwrap } from "../../contract/result.ts";
import type { Store } from "../../contract/store.ts";
import type { BoundNamespace } from "../../engine/index.ts";
import { isSealed, type Keyed } from "../../observe/standing.ts";
import { parseStoredName } from "../../observe/stored-name.ts";
import { BATCH, listingOf } from "../../observe/survey.ts";
import { ENCRYPTED, FINDING_ENTRIES, FINDING_HISTORY } from "../advice.ts";
import type { Command, Outcome } from "../command.ts";
import { expectUsage, Problem } from "../problem.ts";
import { forResponses, holdsResponses, pathSelectorsOf } from "../responses.ts";
import { sampleOf } from "../sample.ts";
import { describe, selectorOf, storedNamesOf, testOf } from "../selection.ts";
import type { Opened } from "../target.ts";
import type { Terminal } from "../terminal.ts";
import { entries, fromShown, shown } from "../text.ts";

/** The entries that a store has for these keys. */
async function entriesOf(store: Store, storedAs: string, keys: string[]): Promise<Keyed[]> {
  const found: Found[] = [];
  for (const some of chunks(keys, BATCH)) found.push(...(await readFrom(store, storedAs, some)));
  return keys.flatMap((key, at) => {
    const entry = found[at];
    return entry && !(entry instanceof Error) ? { key, entry } : [];
  });
}

/** Some entries that this history should have stamped: the namespace's own, or else any version's or tenant's. */
async function witnessesOf(store: Store, { name, storedAs }: BoundNamespace): Promise<Keyed[]> {
  const own = await sampleOf(store, storedAs);
  if (own.length) return own;
  return sampleOf(store, undefined, ({ namespace }) => parseStoredName(namespace)[0] === name);
}

/** A history outlives the coordinator, the prefix and the secret that made it. The latest entry shows what is in use. */
const latestOf = (witnesses: Keyed[]): Keyed | undefined =>
  witnesses.filter((each) => !isSealed(each)).sort((a, b) => b.entry.staleUntil - a.entry.staleUntil)[0];

async function record(
  { namespace, scope, epoch }: Opened,
  keys: string[],
  selector: Selector | undefined,
  subject: string,
  terminal: Terminal,
): Promise<Outcome> {
  const [store] = scope.stores;
  // Before the change, which may take the only entries away.
  const held = store ? await entriesOf(store, scope.storedAs, keys).catch(() => []) : [];
  expectUsage(
    !held.some(isSealed),
    "Nothing was changed: that is the stored name of an encrypted entry, which no isolate knows it by. Give the application's key; keys lists those when CAIRN_CACHE_KEY is set.",
  );
  const witnesses = [...held, ...(store ? await witnessesOf(store, scope) : [])];
  const latest = latestOf(witnesses);
  const isHttp = holdsResponses(scope.name, witnesses);
  const selectors = selector
    ? [isHttp ? forResponses(selector) : selector]
    : pathSelectorsOf(isHttp ? keys : []);
  if (!selector) unwrap(await namespace.remove(keys));
  for (const each of selectors) unwrap(await namespace.invalidate(each));

  const json = { recorded: true, deleted: held.length };
  if (latest && contentsOf(latest.entry).epoch !== epoch) {
    return {
      json,
      shortfall: `It was recorded, but may have no effect: the latest stored entries were not written under this history. If the application still uses it, they are misses already. ${FINDING_HISTORY} If it has none, add --no-coordinator.`,
    };
  }
  if (!latest) terminal.note("No entry could be read to confirm that the application follows this history.");
  if (!held.length && keys.some((key) => key.includes("*"))) {
    terminal.note("A key is exact, also with a * in it. To match many, use --pattern.");
  }
  const deleted = selectors.length ? "" : ` Deleted ${entries(held.length)} from the store.`;
  return { json, text: `Invalidated ${subject}. Running isolates follow within their maxLag.${deleted}` };
}

/** Without a coordinator, all that can be done is to delete from the one store. */
async function erase(
  store: Store,
  storedAs: string,
  keys: string[],
  selector: Selector | undefined,
  terminal: Terminal,
): Promise<Outcome> {
  let [read, deleted, sealed] = [0, 0, 0];
  if (selector) {
    const matches = testOf(selector);
    const isEverything = "prefix" in selector && !selector.prefix;
    const advance = terminal.progress("Reading");
    const batch: string[] = [];
    for await (const listed of listingOf(store, storedAs)) {
      advance(++read);
      if (isSealed(listed) && !isEverything) sealed++;
      else if (matches(listed)) {
        deleted++;
        if (batch.push(listed.key) >= BATCH) unwrap(await store.remove(storedAs, batch.splice(0)));
      }
    }
    unwrap(await store.remove(storedAs, batch));
  } else {
    deleted = (await entriesOf(store, storedAs, keys)).length;
    unwrap(await store.remove(storedAs, keys));
  }

  const json = { recorded: false, deleted };
  const untold =
    "Running isolates were not told: they serve their own copies until those are stale and refreshed.";
  if (sealed) {
    return {
      json,
      shortfall: `Deleted ${entries(deleted)}, and could not judge ${entries(sealed)}. ${ENCRYPTED} ${untold}`,
    };
  }
  if (!deleted) return { json, shortfall: `No entry matched. ${read ? "" : `${FINDING_ENTRIES} `}${untold}` };
  terminal.note(untold);
  return { json, text: `Deleted ${entries(deleted)} from the store.` };
}

export const invalidate: Command = {
  usage: "<namespace> [key...]",
  arity: [1, Infinity],
  summary: "Drop keys, tags, a prefix, a pattern or everything",
  details: `Records the change with the application's coordinator, so that every running isolate stops serving
what it names. It refuses if the coordinator has no history of the namespace. All versions share one
history, and so do tenants, unless each has its own --coordinator-prefix. In the namespace of an HTTP
cache, a path or URL names every response for that path.

With --no-coordinator it deletes the matching entries from the store instead. That does not reach
the memory of running isolates. Anything but exact keys needs a confirmation or --yes.`,
  options: ["namespace-version", "tag", "match", "prefix", "pattern", "all", "yes"],
  async run({ args: [name = "", ...given], values, terminal, connect }) {
    const names = [...new Set(given.map(fromShown))];
    // A script may pass a key whose own text looks like a printed one. Dropping both costs a miss at most.
    const keys = [...new Set([...names, ...given])];
    const selector = selectorOf(values);
    expectUsage(
      !!selector !== keys.length > 0,
      "Give either keys or one of --tag, --prefix, --pattern and --all.",
    );
    const [storedAs = ""] = storedNamesOf([name], values);
    const target = await connect();
    const { store, coordinator } = target.setup;
    const opened = await target.open(storedAs);
    if (coordinator && !opened.epoch) {
      throw new Problem(
        "no_effect",
        `Nothing was changed: ${coordinator.label} has no history of the namespace ${shown(name)}, so no running isolate would hear of it. ${FINDING_HISTORY} If it has none, add --no-coordinator to delete from the store alone.`,
      );
    }
    const what = selector
      ? describe(selector)
      : names.length > 1
        ? `${names.length} keys`
        : shown(names[0] as string);
    const seemsNarrower = coordinator && (values.tenant || values["namespace-version"]);
    const subject = `${what} in ${shown(name)}${seemsNarrower ? ", for every version and tenant that shares its history" : ""}`;
    if (selector) {
      const question = `${subject} at ${(coordinator ?? store).label}?`;
      await terminal.confirm(`${coordinator ? "Invalidate" : "Delete"} ${question}`, values.yes);
    }
    return coordinator
      ? record(opened, keys, selector, subject, terminal)
      : erase(target.expectStore(), storedAs, keys, selector, terminal);
  },
};
