import type { Contents, Dependency, LogPosition } from "../../contract/envelope.ts";
import type { EntryToCheck, InvalidationLog } from "../invalidation/log.ts";
import { type Validity, worseOf } from "../invalidation/validity.ts";
import { type BoundNamespace, ownLogOf } from "../namespace.ts";
import { checkDependency, checkDependencyNow, lastKnownOfDependency, worstOf } from "./check-dependency.ts";
import { logForDependents } from "./dependents-log.ts";

/** Finds the namespace that a dependency names. */
export type FindNamespace = (name: string) => BoundNamespace | undefined;

/**
 * A namespace's own log, with one more condition: an entry is only as valid as everything that it depends on. An entry
 * that depends on a namespace which cannot be found is invalid.
 */
export class DependencyLog implements InvalidationLog {
  readonly #ns: BoundNamespace;
  readonly findNamespace: FindNamespace;

  constructor(ns: BoundNamespace, find: FindNamespace) {
    this.#ns = ns;
    this.findNamespace = find;
  }

  position(): LogPosition {
    return ownLogOf(this.#ns)?.position() ?? {};
  }

  checkNow(key: string, contents: Contents, now: number): Validity | undefined {
    const own = ownLogOf(this.#ns);
    let validity = own ? own.checkNow(key, contents, now) : "valid";
    // A plain loop, because a fresh hit comes through here.
    for (const dependency of contents.dependsOn ?? []) {
      if (validity === undefined || validity === "invalid") break;
      const log = this.#logOf(dependency);
      // @safeguard hit-checks-dependencies
      const inner = log ? checkDependencyNow(log, dependency, now) : "invalid";
      validity = inner && worseOf(validity, inner);
    }
    return validity;
  }

  /** Every log is asked at the same time, so that the dependencies cost no round trips one after the other. */
  async check(entries: EntryToCheck[]): Promise<Validity[]> {
    const checkingOwn = ownLogOf(this.#ns)?.check(entries);
    const checkingInner = entries.map(({ contents: { dependsOn = [] } }) =>
      Promise.all(
        dependsOn.map((dependency) => {
          const log = this.#logOf(dependency);
          // @safeguard lookup-checks-dependencies
          return log ? checkDependency(log, dependency) : "invalid";
        }),
      ),
    );
    const [own, inner] = await Promise.all([checkingOwn, Promise.all(checkingInner)]);
    return inner.map((validities, at) => worstOf([own?.[at] ?? "valid", ...validities]) ?? "invalid");
  }

  lastKnown(key: string, contents: Contents): Validity | undefined {
    const own = ownLogOf(this.#ns);
    const inner = (contents.dependsOn ?? []).map((dependency) => {
      const log = this.#logOf(dependency);
      return log ? lastKnownOfDependency(log, dependency) : "invalid";
    });
    return worstOf([own ? own.lastKnown(key, contents) : "valid", ...inner]);
  }

  #logOf({ namespace }: Dependency): InvalidationLog | undefined {
    const inner = this.findNamespace(namespace);
    return inner && logForDependents(inner);
  }
}
