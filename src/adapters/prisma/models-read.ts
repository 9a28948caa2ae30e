import type { Schema } from "./schema.ts";

/**
 * The models whose rows can change the result of a query: its own, and each that a relation leads to from anywhere in
 * its arguments, be it `include`, `select`, `_count`, a filter or `orderBy`.
 *
 * A field may have the name of one of Prisma's words, such as `select` or `is`, so a name alone does not tell which
 * model the arguments below it are about. Every model on the way there is therefore tried. That can name a model too
 * many, but never one too few.
 */
export function modelsRead(schema: Schema, model: string, args: object): string[] {
  const found = new Set([model]);

  function visit(value: unknown, models: string[], isSelection: boolean): void {
    if (typeof value !== "object" || !value || ArrayBuffer.isView(value)) return;
    for (const [name, inner] of Object.entries(value)) {
      if (inner === false || inner === undefined) continue;
      const countsEveryRelation = isSelection && name === "_count" && !inner?.select;
      const deeper = [...models];
      for (const each of models) {
        const relations = schema.relationsOf(each);
        for (const relation of countsEveryRelation ? relations.values() : [relations.get(name)]) {
          if (!relation || deeper.includes(relation.target)) continue;
          deeper.push(relation.target);
          found.add(relation.target);
        }
      }
      visit(inner, deeper, name === "select" || name === "include");
    }
  }

  visit(args, [model], false);
  return [...found].sort();
}
