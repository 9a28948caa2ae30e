// How a row's payload and deadlines travel from the database. The libSQL client spends more on a column than on
// the lookup, so the three are selected as one text. That also makes the client's `intMode` irrelevant.

/** A row as it was read. */
export interface HeldRow {
  payload: string;
  freshUntil: number;
  staleUntil: number;
}

/** The SQL for that text. `min` empties a blob, because the embedded client aborts on text that is not UTF-8. */
export const ROW_TEXT = "format('%!.20g %!.20g %s',freshUntil,staleUntil,min(value,x''))";

/** Reads what `ROW_TEXT` selected. */
export function parseRowText(text: string): HeldRow {
  const first = text.indexOf(" ");
  const second = text.indexOf(" ", first + 1);
  return {
    freshUntil: Number(text.slice(0, first)),
    staleUntil: Number(text.slice(first, second)),
    payload: text.slice(second + 1),
  };
}

/** The latest time that a `Date` can hold. */
const LAST_DATE = 8.64e15;

/** A deadline as an integer that every client can bind and read. The payload keeps the exact one. */
export const columnOf = (deadline: number): number => Math.ceil(Math.max(0, Math.min(deadline, LAST_DATE)));

/** The column decides. The payload only adds what rounding took from it. */
export const deadlineOf = (column: number, exact: number): number =>
  columnOf(exact) === column ? exact : column;
