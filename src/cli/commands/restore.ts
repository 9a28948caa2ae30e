import { contentsOf } from "../../contract/envelope.ts";
import type { Listed } from "../../contract/store.ts";
import { isEncrypted } from "../../observe/check-entries.ts";
import { type RestoreReport, restoreInto } from "../../observe/restore.ts";
import { FINDING_HISTORY } from "../advice.ts";
import type { Command } from "../command.ts";
import { contentsOfFile } from "../files.ts";
import { expectUsage, Problem } from "../problem.ts";
import { sampleOf } from "../sample.ts";
import { entries, shown, tally } from "../text.ts";

const summaryOf = ({ restored, ...others }: RestoreReport) =>
  `Restored ${entries(restored)}.${tally(others) && ` Left out: ${tally(others)}.`}`;

export const restore: Command = {
  usage: "<file | ->",
  arity: { least: 1, most: 1 },
  summary: "Write a snapshot's entries back",
  details: `Writes the entries of a snapshot to the store, with their old deadlines. It leaves out what has
expired, what the coordinator says was changed since, and keys that have an entry already.

Without a coordinator, or if that has lost its history, nothing can be proved unchanged, and entries
are restored only with --trust. It stops at a damaged line, and is safe to repeat. - is stdin.`,
  options: ["trust", "create"],
  async run({ args: [file = ""], values, terminal, connect }) {
    const { trust = false, create } = values;
    expectUsage(
      !create || trust || values["coordinator-url"],
      "--create needs --trust, because a new database knows nothing of what was changed.",
    );

    let hasEncrypted = false;
    const seenNamespaces = new Set<string>();
    async function namespaceFor(storedAs: string, records: Listed[]) {
      const target = await connect();
      hasEncrypted ||= records.some(isEncrypted);
      if (target.setup.isEncrypted && hasEncrypted) {
        throw new Problem("usage", "This snapshot is encrypted already. Restore it without the key.");
      }
      const store = target.expectStore();
      if (!seenNamespaces.has(storedAs) && !target.setup.isEncrypted && !records.some(isEncrypted)) {
        const sample = await sampleOf(store, storedAs);
        expectUsage(
          !sample.length || !sample.every(isEncrypted),
          `The stored entries of ${shown(storedAs)} are encrypted, and the snapshot's would be written in clear text. Set CAIRN_CACHE_KEY.`,
        );
      }
      seenNamespaces.add(storedAs);
      const coordinated = records.find(({ entry }) => contentsOf(entry).epoch);
      const opened = await target.open(storedAs, !!coordinated && trust && create);
      const { ns } = opened;
      // Readers would take entries from another history for misses, and a new position needs the present history.
      if (coordinated && trust && target.lacksHistoryOf(ns, coordinated.entry)) {
        throw new Problem(
          "no_effect",
          `The entries of ${shown(ns.name)} were written under a coordinator, but its history was not found. ${FINDING_HISTORY} If the application has not run here yet, add --create.`,
        );
      }
      return opened;
    }

    const advance = terminal.progress("Restoring");
    let soFar: RestoreReport | undefined;
    const onProgress = (report: RestoreReport) => {
      soFar = report;
      advance(Object.values(report).reduce((sum, count) => sum + count));
    };
    const source = file === "-" ? process.stdin : contentsOfFile(file);
    const report = await restoreInto(namespaceFor, source, { trust, onProgress }).catch((thrown) => {
      if (soFar?.restored) terminal.note(`${summaryOf(soFar)} Then it stopped:`);
      throw thrown;
    });
    const { restored, expired, invalidated, unproven, present } = report;
    if (hasEncrypted && restored) {
      terminal.note(
        "Encrypted entries were copied unchecked. Readers with a coordinator take them for misses if they were changed, or if it has lost its history.",
      );
    }
    if (unproven && trust) {
      terminal.note(
        "The unproven entries have dependencies that no history here can check. --trust does not cover those.",
      );
    }
    const result = { text: summaryOf(report), json: { restored, expired, invalidated, unproven, present } };
    if (unproven && !trust) {
      return {
        ...result,
        shortfall: `No history tells whether the unproven entries were removed or invalidated since the snapshot. ${FINDING_HISTORY} If you know that they were not, add --trust.`,
      };
    }
    return { ...result, shortfall: seenNamespaces.size ? undefined : "The snapshot has no entries." };
  },
};
