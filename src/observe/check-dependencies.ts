import type { Contents, LogPosition } from "../contract/envelope.ts";
import { type BoundNamespace, type EntryToCheck, logForDependents } from "../engine/index.ts";
import { type History, historiesFor } from "./history.ts";
import { UNPROVEN, VALID, type Verdict, verdictOf, worseVerdict } from "./verdict.ts";

/** An entry that a loader read, and a position of its namespace's history at which it was valid. */
interface InnerRead extends LogPosition {
  /** Absent if the loader read so many that any change in the namespace counts. */
  key?: string;
  tags?: readonly string[];
}

/** Gives a verdict for each of some reads from the namespace of this name. */
export type ReadChecker = (namespace: string, reads: InnerRead[]) => Promise<Verdict[]>;

/** For each entry, the worst verdict on anything that it was built from. Each inner namespace is asked once. */
export async function checkDependencies(entries: Contents[], checkReads: ReadChecker): Promise<Verdict[]> {
  const readsByNamespace = new Map<string, { read: InnerRead; outer: number }[]>();
  for (const [outer, { dependsOn = [] }] of entries.entries()) {
    for (const { namespace, epoch, seq, entries: inner = [{}] } of dependsOn) {
      const reads = readsByNamespace.get(namespace) ?? [];
      readsByNamespace.set(namespace, reads);
      for (const each of inner) reads.push({ read: { ...each, epoch, seq }, outer });
    }
  }

  const verdicts = entries.map(() => VALID);
  for (const [namespace, reads] of readsByNamespace) {
    const answers = await checkReads(
      namespace,
      reads.map(({ read }) => read),
    );
    for (const [at, { read, outer }] of reads.entries()) {
      const { validity, cause } = answers[at] as Verdict;
      const dependency = read.key === undefined ? { namespace } : { namespace, key: read.key };
      const verdict: Verdict = { validity, cause: { type: "unknown", ...cause, dependency } };
      verdicts[outer] = worseVerdict(verdicts[outer] as Verdict, verdict);
    }
  }
  return verdicts;
}

/** Checks reads against the history of the namespace that they were made from. If that is missing, they are unproven. */
export async function checkReadsIn(
  inner: BoundNamespace | undefined,
  reads: InnerRead[],
): Promise<Verdict[]> {
  if (!inner) return reads.map(() => UNPROVEN);
  const histories = await historiesFor(inner, reads.map(asEntry), logForDependents);
  return reads.map((read, at) => {
    const history = histories[at] as History;
    if (read.key !== undefined) return verdictOf(asEntry(read), history);
    const { epoch, seq = 0 } = read;
    if (epoch !== history.epoch || seq > history.seq) return UNPROVEN;
    return seq < history.seq ? { validity: "invalid" } : VALID;
  });
}

const asEntry = ({ key = "", ...rest }: InnerRead): EntryToCheck => ({
  key,
  contents: { value: undefined, ...rest },
});
