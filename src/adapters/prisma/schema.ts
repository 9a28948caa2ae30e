import { fnv1a } from "../../contract/hash.ts";
import { type Client, type DataModel, dataModelOf, schemaTextOf } from "./internals.ts";

/** Columns of one model that point at columns of another. */
export interface ForeignKey {
  /** The model that has the columns. */
  model: string;
  columns: string[];
  target: string;
  targetColumns: string[];
}

/** A field that leads to another model. */
export interface Relation {
  target: string;
  /** What holds the relation, on whichever side. An implicit many-to-many has a hidden table instead. */
  foreignKey: ForeignKey | undefined;
  /** Whether the foreign key is on this field's side. */
  ownsForeignKey: boolean;
}

/** How the models of a Prisma schema are related. */
export class Schema {
  /** Changes with the schema's text, so that a deployment does not read rows that were stored with other columns. */
  readonly fingerprint: string;
  readonly #relations = new Map<string, Map<string, Relation>>();
  readonly #foreignKeys: ForeignKey[];

  constructor({ models }: DataModel, text: string) {
    this.fingerprint = fnv1a(text).toString(36);
    const keysByField = foreignKeysIn(text);
    this.#foreignKeys = [...keysByField.values()];

    for (const [model, { fields }] of Object.entries(models)) {
      const relations = new Map<string, Relation>();
      this.#relations.set(model, relations);
      for (const { name, type: target, relationName } of fields) {
        if (!relationName) continue;
        const ownKey = keysByField.get(`${model}.${name}`);
        const oppositeKey = models[target]?.fields
          .filter((field) => field.relationName === relationName && field.type === model)
          .map((field) => keysByField.get(`${target}.${field.name}`))
          .find(Boolean);
        relations.set(name, { target, foreignKey: ownKey ?? oppositeKey, ownsForeignKey: !!ownKey });
      }
    }
  }

  /** A model's relations, by the names of their fields. */
  relationsOf(model: string): ReadonlyMap<string, Relation> {
    return this.#relations.get(model) ?? new Map();
  }

  foreignKeysTo(model: string): ForeignKey[] {
    return this.#foreignKeys.filter(({ target }) => target === model);
  }
}

/** A client may be built on every request, so a schema is read once for each generated client. */
const schemas = new WeakMap<DataModel, Schema>();

export function schemaOf(client: Client): Schema {
  const dataModel = dataModelOf(client);
  const schema = schemas.get(dataModel) ?? new Schema(dataModel, schemaTextOf(client));
  schemas.set(dataModel, schema);
  return schema;
}

const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[\s\S]*?\*\//g;
const MODEL = /\b(?:model|view)\s+([^\s{]+)\s*\{([^}]*)\}/g;
const RELATION_FIELD = /^[ \t]*([^\s@]+)[ \t]+([^\s?[@]+).*?@relation\s*\(([^)]*)\)/gm;
const COLUMNS = /\bfields\s*:\s*\[?([^\]]*)/;
const TARGET_COLUMNS = /\breferences\s*:\s*\[?([^\]]*)/;

/** The foreign keys, by `Model.field`. The client's data model leaves them out, so they are taken from the text. */
function foreignKeysIn(text: string): Map<string, ForeignKey> {
  const keys = new Map<string, ForeignKey>();
  for (const [, model = "", body = ""] of text.replace(STRING_OR_COMMENT, "").matchAll(MODEL)) {
    for (const [, field, target = "", attribute = ""] of body.matchAll(RELATION_FIELD)) {
      const columns = namesIn(attribute, COLUMNS);
      const targetColumns = namesIn(attribute, TARGET_COLUMNS);
      if (columns.length) keys.set(`${model}.${field}`, { model, columns, target, targetColumns });
    }
  }
  return keys;
}

const namesIn = (attribute: string, list: RegExp): string[] =>
  list.exec(attribute)?.[1]?.match(/[^\s,]+/g) ?? [];
