import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseSync } from "oxc-parser";

// The source marks each safeguard with the comment `// @safeguard <id>`, on the line before a statement or
// a property. This file finds the expression that such a comment stands for, however it is worded.

const SOURCE = fileURLToPath(new URL("../../src/", import.meta.url));

/** The expression of a safeguard, as a range of its file. */
export interface Marker {
  id: string;
  start: number;
  end: number;
}

// biome-ignore lint/suspicious/noExplicitAny: the syntax tree is walked without regard to the kinds of nodes
type Node = { type: string; start: number; end: number } & Record<string, any>;

/** The outermost node that begins first after `offset`. */
function nodeAfter(tree: unknown, offset: number): Node | undefined {
  if (typeof tree !== "object" || !tree) return undefined;
  const node = tree as Node;
  if (node.type && node.start >= offset) return node;
  const found = Object.values(node).flatMap((child) => nodeAfter(child, offset) ?? []);
  return found.sort((a, b) => a.start - b.start)[0];
}

/** The expression that decides what a statement or a property does. */
function expressionOf(node: Node | undefined): Node | undefined {
  switch (node?.type) {
    case "IfStatement":
      return node.test;
    case "VariableDeclaration":
      return node.declarations[0].init;
    case "ReturnStatement":
      return node.argument;
    case "Property":
      return node.shorthand ? undefined : node.value;
    case "ExpressionStatement":
      return node.expression.type === "AssignmentExpression" ? node.expression.right : node.expression;
  }
}

/** The safeguards that one file marks. Throws if a marker stands before something that has no expression. */
export function markersIn(path: string, source: string): Marker[] {
  if (!source.includes("@safeguard")) return [];
  const { program, comments } = parseSync(path, source);
  return comments.flatMap((comment) => {
    const id = /^ @safeguard (\S+)$/.exec(comment.value)?.[1];
    if (!id) return [];
    const expression = expressionOf(nodeAfter(program.body, comment.end));
    if (!expression) throw new Error(`The safeguard ${id} in ${path} marks nothing that can be replaced`);
    return { id, start: expression.start, end: expression.end };
  });
}

/** The id of every marker in `src`. An id that is used twice is listed twice. */
export const markedIds = (): string[] =>
  readdirSync(SOURCE, { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(".ts"))
    .flatMap((path) => markersIn(path, readFileSync(SOURCE + path, "utf8")))
    .map(({ id }) => id);
