import { parseStoredName } from "../../observe/stored-name.ts";
import { ENCRYPTED, FINDING_ENTRIES, UNCHECKED } from "../advice.ts";
import type { Command } from "../command.ts";
import { storedNamesOf } from "../selection.ts";
import { shown, table } from "../text.ts";

const STATES = ["fresh", "stale", "kept", "invalidated", "unproven", "unchecked", "encrypted"] as const;

type State = (typeof STATES)[number];

export const stats: Command = {
  usage: "[namespace...]",
  arity: { least: 0, most: Infinity },
  summary: "Count the stored entries by namespace and state",
  details: `Reads every entry of these namespaces, or of all, and counts them by state. Hit rates and latency
are known only to the running isolates: see createStats of cairn-cache/observe.`,
  options: ["namespace-version"],
  async run({ args, values, terminal, connect }) {
    const storedNames = storedNamesOf(args, values);
    const target = await connect();
    const advance = terminal.progress("Counting");
    const counted = new Map<string, { coordinated: boolean; entries: number } & Record<State, number>>();
    let total = 0;
    for await (const { ns, entries: batch } of target.checkedEntries(storedNames)) {
      const counts = counted.get(ns.storedAs) ?? {
        coordinated: !!ns.fleet,
        entries: 0,
        ...(Object.fromEntries(STATES.map((state) => [state, 0])) as Record<State, number>),
      };
      counted.set(ns.storedAs, counts);
      for (const checked of batch) {
        const state = target.stateOf(ns, checked);
        if (state === "dead") continue;
        counts[state]++;
        counts.entries++;
      }
      total += batch.length;
      advance(total);
    }

    const namespaces = [...counted]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([storedAs, counts]) => {
        const { name, version = null, tenant } = parseStoredName(storedAs);
        return { namespace: name, version, tenant, ...counts };
      });
    if (!total) return { json: { namespaces }, shortfall: `There are no entries. ${FINDING_ENTRIES}` };

    const has = (state: State) => namespaces.some((counts) => counts[state]);
    if (has("unchecked")) terminal.note(UNCHECKED);
    if (has("encrypted")) terminal.note(ENCRYPTED);
    const columns = ["entries", ...STATES.filter((state, at) => at < 2 || has(state))] as const;
    const hasTenants = namespaces.some(({ tenant }) => tenant.length);
    const rows = namespaces.map((counts) => [
      shown(counts.namespace),
      counts.version === null ? "-" : shown(counts.version),
      ...(hasTenants ? [counts.tenant.map(shown).join(" ") || "-"] : []),
      counts.coordinated ? "yes" : "no",
      ...columns.map((column) => `${counts[column]}`),
    ]);
    const head = ["namespace", "version", ...(hasTenants ? ["tenant"] : []), "coordinated", ...columns];
    return { json: { namespaces }, text: table([head, ...rows]) };
  },
};
