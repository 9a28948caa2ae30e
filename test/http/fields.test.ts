import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { dateOf, directivesOf, listsEtag, rangeOf, targetedDirectivesOf } from "../../src/http/fields.ts";
import { narrowed, varyOf } from "../../src/http/vary.ts";

const holds = <T extends [unknown, ...unknown[]]>(property: fc.IProperty<T>) =>
  fc.assert(property, { seed: 9111, numRuns: 500 });

const PIECES = [
  '"',
  "\\",
  ",",
  ";",
  "=",
  " ",
  "%",
  "%7",
  "%ff",
  "|",
  "*",
  "&",
  "-",
  "0",
  "a",
  "é",
  "W/",
  "bytes=",
  "max-age",
  "query=",
  "header=",
];
const noise = fc.array(fc.constantFrom(...PIECES), { maxLength: 12 }).map((pieces) => pieces.join(""));
const token = fc.stringMatching(/^[a-z][a-z-]{0,8}$/);

describe("parsers", () => {
  it("take any text, and give only what can be used", () => {
    holds(
      fc.property(noise, (text) => {
        for (const name of [...directivesOf(text).keys(), ...(targetedDirectivesOf(text)?.keys() ?? [])]) {
          expect(name).toMatch(/^[^\s",;=A-Z]+$/);
        }
        expect([dateOf(text), listsEtag(text, '"z"')]).toEqual([NaN, text === "*"]);
        for (const field of ["vary", "cache-vary"]) {
          const vary = varyOf(new Headers({ [field]: text }));
          if (vary && typeof vary === "object")
            for (const name of vary.headers) expect(new Headers().get(name)).toBe(null);
        }
      }),
    );
  });

  it("read back directives, whatever their quoted arguments hold", () => {
    const quoted = (text: string) => text.replace(/["\\]/g, "\\$&");
    holds(
      fc.property(fc.uniqueArray(fc.tuple(token, noise), { selector: ([name]) => name }), (pairs) => {
        const field = pairs
          .map(([name, argument]) => `${name.toUpperCase()}="${quoted(argument)}"`)
          .join(" , ");
        expect([...directivesOf(field)]).toEqual(pairs.map(([name, argument]) => [name, quoted(argument)]));
      }),
    );
  });

  it("find a final no-store after anything", () => {
    holds(fc.property(noise, (text) => directivesOf(`${text}, no-store`).has("no-store")));
  });

  it("read a date in all three forms", () => {
    const year = new Date().getUTCFullYear();
    const seconds = fc.integer({ min: Date.UTC(year - 48, 0) / 1000, max: Date.UTC(year + 49, 0) / 1000 });
    holds(
      fc.property(seconds, (time) => {
        const date = new Date(time * 1000);
        const [weekday = "", day = "", month, fullYear = "", clock] = date.toUTCString().split(/,? /);
        const longDay = date.toLocaleDateString("en", { weekday: "long", timeZone: "UTC" });
        const forms = [
          date.toUTCString(),
          `${longDay}, ${day}-${month}-${fullYear.slice(2)} ${clock} GMT`,
          `${weekday} ${month} ${day.replace(/^0/, " ")} ${clock} ${fullYear}`,
        ];
        expect(forms.map(dateOf)).toEqual(Array(3).fill(+date));
      }),
    );
  });

  it.each([
    "30 Feb 2030 00:00:00",
    "00 Jan 2030 00:00:00",
    "01 Foo 2030 00:00:00",
    "01 Jan 2030 24:00:00",
    "01 Jan 2030 25:61:00",
  ])("refuse the date %s", (date) => expect(dateOf(`Mon, ${date} GMT`)).toBe(NaN));

  it("give exactly the bytes that a range names", () => {
    const bound = fc.option(fc.nat(30), { nil: undefined });
    holds(
      fc.property(bound, bound, fc.integer({ min: 1, max: 20 }), (first, last, size) => {
        const all = Array.from({ length: size }, (_, at) => at);
        const isValid = first === undefined ? last !== undefined : first <= (last ?? first);
        const named = all.filter((at) =>
          first === undefined ? at >= size - (last ?? 0) : at >= first && at <= (last ?? at),
        );
        const range = rangeOf(`bytes=${first ?? ""}-${last ?? ""}`, size);
        expect(range && all.slice(range.start, range.end)).toEqual(isValid ? named : undefined);
      }),
    );
  });

  it("keep of a query all that URLSearchParams reads under a name", () => {
    const name = fc.constantFrom("a", "%61", "A", "b", "a+b", "a%20b", "%C3%A9", "a[0]", "");
    const query = fc
      .array(fc.tuple(name, noise))
      .map((pairs) => `?${pairs.map((pair) => pair.join("=")).join("&")}`);
    holds(
      fc.property(query, name, (text, spelled) => {
        const [wanted = ""] = new URLSearchParams(`${spelled}=`).keys();
        const { query: names } = varyOf(new Headers({ "cache-vary": `query=${spelled}|z` })) as {
          query: string[];
        };
        const read = (from: string) => new URLSearchParams(from).getAll(wanted);
        expect(read(narrowed(text, names))).toEqual(read(text));
      }),
    );
  });
});
