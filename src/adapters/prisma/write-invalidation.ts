import { type Client, type Operation, transactionIdOf, transactionOf } from "./internals.ts";
import { isWrite, modelsWritten } from "./models-written.ts";
import type { QueryNamespace } from "./query-namespace.ts";
import type { Schema } from "./schema.ts";
import { tagsOfWrite } from "./tags.ts";

// `invalidateOnWrite`. The cache is told when a write can be seen by other connections, and before its caller goes on.
// Any earlier, a read in between would cache the old rows as new.
//
// It is also told after a failure or a rollback. A write that timed out may have committed, D1 does not roll back, and
// a driver with a single connection lets other queries see the rows of an open transaction.

/** What the queries of one `$transaction([…])`, or one write by itself, may have changed. */
interface Batch {
  models: Set<string>;
  invalidation?: Promise<void>;
}

export class WriteInvalidation {
  readonly #namespace: QueryNamespace;
  readonly #schema: Schema;
  /** The models that each open interactive transaction has written, by its id. */
  readonly #open = new Map<string, Set<string>>();
  readonly #batches = new WeakMap<object, Batch>();

  constructor(namespace: QueryNamespace, schema: Schema) {
    this.#namespace = namespace;
    this.#schema = schema;
  }

  /** Runs a query that goes past the cache, and sees to the invalidation of whatever it writes. */
  watch(operation: Operation, run: () => Promise<unknown>): Promise<unknown> {
    const { model, operation: name, args } = operation;
    const transaction = transactionOf(operation);
    const written = isWrite(name) ? modelsWritten(this.#schema, model, name, args) : undefined;
    // The reads of a batch wait for its invalidation too, since the failure of any one query ends the caller's wait.
    if (!written && transaction?.kind !== "batch") return run();

    const untilCommit = transaction?.kind === "itx" ? this.#open.get(transaction.id) : undefined;
    if (untilCommit) {
      for (const each of written ?? []) untilCommit.add(each);
      return run();
    }
    const batch = this.#batchOf(transaction?.kind === "batch" ? transaction.lock : operation);
    for (const each of written ?? []) batch.models.add(each);
    // Prisma sends a batch when all of its queries have come through here, and answers them when it has committed.
    const invalidateOnce = () => {
      batch.invalidation ??= this.#invalidate(batch.models);
      return batch.invalidation;
    };
    const running = run().finally(invalidateOnce);
    // If one query of a batch is invalid, Prisma never answers the others. So it is the batch that is kept alive.
    return transaction?.kind === "batch" ? running : this.#namespace.keepAlive(running);
  }

  /** Runs `$transaction(work)` by way of `start`. What a callback writes is invalidated when the transaction has ended. */
  watchTransaction(work: unknown, start: (work: unknown) => Promise<unknown>): Promise<unknown> {
    if (typeof work !== "function") return this.#namespace.keepAlive(start(work));

    const models = new Set<string>();
    let ownId: string | undefined;
    const running = start(async (client: Client) => {
      const id = await transactionIdOf(client);
      // A nested transaction has the id of the outer one, and nothing is committed until that ends.
      if (!this.#open.has(id)) {
        this.#open.set(id, models);
        ownId = id;
      }
      return work(client);
    });
    const end = () => {
      if (ownId !== undefined) this.#open.delete(ownId);
      return this.#invalidate(models);
    };
    return this.#namespace.keepAlive(running.finally(end));
  }

  #batchOf(identity: object): Batch {
    const batch = this.#batches.get(identity) ?? { models: new Set() };
    this.#batches.set(identity, batch);
    return batch;
  }

  /** A failure is only reported. The write has happened, and a caller that saw an error might repeat it. */
  async #invalidate(models: Set<string>): Promise<void> {
    if (models.size) this.#namespace.report(await this.#namespace.invalidate(tagsOfWrite(models)));
  }
}
