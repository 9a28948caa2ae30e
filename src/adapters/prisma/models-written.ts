import type { Args } from "./internals.ts";
import type { Relation, Schema } from "./schema.ts";

const WRITES = /^(create|update|upsert|delete)/;

export const isWrite = (operation: string): boolean => WRITES.test(operation);

/**
 * The models whose rows a write may change: its own, those of its nested writes, and those that the database changes
 * because their foreign keys point at a row that is deleted or gets another key.
 *
 * A foreign key's `onDelete` and `onUpdate` are not looked at. Taking each for a cascade costs a few misses, and
 * stays right when the database has other rules than the schema says.
 */
export function modelsWritten(schema: Schema, model: string, operation: string, args: Args): Set<string> {
  const changes = new Changes(schema);
  if (operation.startsWith("delete")) changes.delete(model);
  else if (operation === "upsert") changes.upsert(model, args);
  else if (operation.startsWith("update")) changes.update(model, args.data);
  else changes.create(model, args.data);
  return changes.models;
}

/** Prisma takes one object or a list of them in most places. Anything else is left for Prisma to refuse. */
const objectsIn = (value: unknown): Args[] =>
  [value].flat().filter((each) => typeof each === "object" && each) as Args[];

const membersOf = (value: unknown) =>
  objectsIn(value).flatMap((each) => Object.entries(each).filter(([, member]) => member !== undefined));

class Changes {
  readonly models = new Set<string>();
  readonly #schema: Schema;
  /** Foreign keys can form a circle, so each model and each column is followed once. */
  readonly #followed = new Set<string>();

  constructor(schema: Schema) {
    this.#schema = schema;
  }

  create(model: string, data: unknown): void {
    this.models.add(model);
    for (const [field, value] of membersOf(data)) {
      const relation = this.#schema.relationsOf(model).get(field);
      if (relation) this.#writeThrough(relation, value);
    }
  }

  update(model: string, data: unknown): void {
    this.create(model, data);
    for (const [field] of membersOf(data)) this.#changeColumn(model, field);
  }

  upsert(model: string, { create, update }: Args): void {
    this.create(model, create);
    this.update(model, update);
  }

  delete(model: string): void {
    if (!this.#isFirstTime(model)) return;
    this.models.add(model);
    for (const foreignKey of this.#schema.foreignKeysTo(model)) this.delete(foreignKey.model);
  }

  #changeColumn(model: string, column: string): void {
    if (!this.#isFirstTime(`${model}.${column}`)) return;
    this.models.add(model);
    for (const foreignKey of this.#schema.foreignKeysTo(model)) {
      if (!foreignKey.targetColumns.includes(column)) continue;
      for (const each of foreignKey.columns) this.#changeColumn(foreignKey.model, each);
    }
  }

  /** The nested writes under one relation field, such as `{ create: …, disconnect: … }`. */
  #writeThrough({ target, foreignKey, ownsForeignKey }: Relation, writes: unknown): void {
    // `connect`, `disconnect` and `set` change only the side that holds the foreign key.
    if (!ownsForeignKey) this.models.add(target);
    if (foreignKey) for (const column of foreignKey.columns) this.#changeColumn(foreignKey.model, column);

    for (const [kind, value] of membersOf(writes)) {
      if (kind.startsWith("delete")) this.delete(target);
      for (const args of objectsIn(value)) {
        if (kind === "create") this.create(target, args);
        else if (kind === "createMany") this.create(target, args.data);
        else if (kind === "connectOrCreate") this.create(target, args.create);
        else if (kind === "upsert") this.upsert(target, args);
        // The update of a to-one relation may be its data, or have that under `data`.
        else if (kind.startsWith("update")) this.update(target, [args, args.data]);
      }
    }
  }

  #isFirstTime(name: string): boolean {
    if (this.#followed.has(name)) return false;
    this.#followed.add(name);
    return true;
  }
}
