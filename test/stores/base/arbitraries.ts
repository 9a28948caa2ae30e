import fc from "fast-check";

export const seeded = (numRuns: number) => ({ seed: 20_261_208, numRuns });

/** Text rich in what the formats give a meaning to, and in what backends damage. */
export const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...':#%|"\\!\0\n', "\ud800", "\udc00", "::", "%3A", "__proto__", "$", "a"),
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
  ),
});

/** Also texts that are longer than a backend's limit on names. */
export const anyKey = fc.oneof(
  anyText,
  anyText.map((ending) => "é".repeat(95) + ending),
);

export const anyValue = fc.anything({
  key: anyText,
  values: [anyText, fc.double(), fc.boolean(), fc.constantFrom(null, undefined), fc.bigInt(), fc.date()],
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withSparseArray: true,
  withNullPrototype: true,
  withBoxedValues: true,
  maxDepth: 3,
  maxKeys: 4,
});
