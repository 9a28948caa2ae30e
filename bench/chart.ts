import { OURS } from "./libraries/library.ts";

/** One measure, with a value for each row of the chart. Less is better. */
export interface Column {
  title: string;
  values: number[];
  show(value: number): string;
}

export interface Chart {
  title: string;
  note: string;
  rows: string[];
  columns: Column[];
}

const MARGIN = 20;
const LABEL_WIDTH = 190;
const COLUMN_WIDTH = 152;
const LONGEST_BAR = 72;
const FIRST_ROW = 100;
const ROW_HEIGHT = 26;
const BAR_HEIGHT = 16;

const STYLE = `
  text { font: 13px system-ui, sans-serif; fill: #1f2328 }
  .title { font-size: 17px } .title, .heading, text.ours { font-weight: 600 }
  .note { fill: #59636e } .page { fill: #fff } line { stroke: #d1d9e0 }
  rect.ours { fill: #0b6e75 } rect.peer { fill: #aab3bd }
  @media (prefers-color-scheme: dark) {
    text { fill: #e6edf3 } .note { fill: #9198a1 } .page { fill: #0d1117 } line { stroke: #3d444d }
    rect.ours { fill: #3fc1c9 } rect.peer { fill: #59636e }
  }`;

const escaped = (text: string) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const label = (kind: string, x: number, y: number, text: string) =>
  `<text class="${kind}" x="${x}" y="${y}">${escaped(text)}</text>`;
const kindOf = (row: string) => (row.startsWith(OURS) ? "ours" : "peer");
const topOf = (row: number) => FIRST_ROW + row * ROW_HEIGHT;
const baselineOf = (row: number) => topOf(row) + BAR_HEIGHT - 3;

function drawColumn({ title, values, show }: Column, rows: string[], x: number): string[] {
  const most = Math.max(...values);
  const bars = values.flatMap((value, row) => {
    const kind = kindOf(rows[row] as string);
    // Only a value of 0 has no bar.
    const width = value && Math.max(1, Math.round((LONGEST_BAR * value) / most));
    return [
      `<rect class="${kind}" x="${x}" y="${topOf(row)}" width="${width}" height="${BAR_HEIGHT}"/>`,
      label(kind, x + width + 5, baselineOf(row), show(value)),
    ];
  });
  const axis = `<line x1="${x}" x2="${x}" y1="${FIRST_ROW - 5}" y2="${topOf(rows.length) - 5}"/>`;
  return [label("heading", x, FIRST_ROW - 14, title), axis, ...bars];
}

/** An SVG with a column of bars for each measure. Each column has its own scale, from zero. */
export function drawChart({ title, note, rows, columns }: Chart): string {
  const leftOf = (column: number) => MARGIN + LABEL_WIDTH + column * COLUMN_WIDTH;
  const width = leftOf(columns.length);
  const height = topOf(rows.length) + MARGIN / 2;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${escaped(title)}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect class="page" width="${width}" height="${height}"/>`,
    label("title", MARGIN, 32, title),
    label("note", MARGIN, 53, note),
    ...rows.map((name, row) => label(kindOf(name), MARGIN, baselineOf(row), name)),
    ...columns.flatMap((column, at) => drawColumn(column, rows, leftOf(at))),
    "</svg>\n",
  ].join("\n");
}
