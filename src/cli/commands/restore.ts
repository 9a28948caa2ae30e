import { contentsOf } from "../../contract/envelope.ts";
import type { Listed } from "../../contract/store.ts";
import { type RestoreReport, restoreInto } from "../../observe/restore.ts";
import { isSealed } from "../../observe/standing.ts";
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
  arity: [1, 1],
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

    let hasSealed = false;
    const met = new Set<string>();
    async function scopeFor(storedAs: string, records: Listed[]) {
      const target = await connect();
      hasSealed ||= records.some(isSealed);
      if (target.setup.isEncrypted && hasSealed) {
        throw new Problem("usage", "This snapshot is encrypted already. Restore it without the key.");
      }
      const store = target.expectStore();
      if (!met.has(storedAs) && !target.setup.isEncrypted && !records.some(isSealed)) {
        const sample = await sampleOf(store, storedAs);
        expectUsage(
          !sample.length || !sample.every(isSealed),
          `The stored entries of ${shown(storedAs)} are encrypted, and the snapshot's would be written in clear text. Set CAIRN_CACHE_KEY.`,
        );
      }
      met.add(storedAs);
      const stamped = records.find(({ entry }) => contentsOf(entry).epoch);
      const { scope } = await target.open(storedAs, !!stamped && trust && create);
      // Readers would take the old stamps for misses, and new ones need the history.
      if (stamped && trust && target.isUnchecked(scope, stamped.entry)) {
        throw new Problem(
          "no_effect",
          `A coordinator stamped the entries of ${shown(scope.name)}, but its history was not found. ${FINDING_HISTORY} If the application has not run here yet, add --create.`,
        );
      }
      return scope;
    }

    const advance = terminal.progress("Restoring");
    let sofar: RestoreReport | undefined;
    const onProgress = (report: RestoreReport) => {
      sofar = report;
      advance(Object.values(report).reduce((sum, count) => sum + count));
    };
    const source = file === "-" ? process.stdin : contentsOfFile(file);
    const report = await restoreInto(scopeFor, source, { trust, onProgress }).catch((thrown) => {
      if (sofar?.restored) terminal.note(`${summaryOf(sofar)} Then it stopped:`);
      throw thrown;
    });
    const { restored, expired, invalidated, unproven, present } = report;
    if (hasSealed && restored) {
      terminal.note(
        "Encrypted entries were copied unchecked. Readers with a coordinator take them for misses if they were changed, or if it has lost its history.",
      );
    }
    return {
      text: summaryOf(report),
      json: { restored, expired, invalidated, unproven, present },
      shortfall: unproven
        ? `No history tells whether the unproven entries were removed or invalidated since the snapshot. ${FINDING_HISTORY} If you know that they were not, add --trust.`
        : met.size
          ? undefined
          : "The snapshot has no entries.",
    };
  },
};
