import { describe, expect, it, vi } from "vitest";
import { estimateBytes, estimateQuickly } from "../../../stores/memory/estimate.ts";

const list = (length: number, make) => Array.from({ length }, (_, at) => make(at));
const text = "x".repeat(50_000);

describe.each([
  ["full", estimateBytes],
  ["quick", estimateQuickly],
])("the %s estimate", (_, estimate) => {
  it("calls no getter", () => {
    const get = vi.fn();
    const value = Object.defineProperty({ text }, "lazy", { get, enumerable: true });
    expect(estimate(value)).toBeGreaterThan(100_000);
    expect(get).not.toHaveBeenCalled();
  });

  it("counts what lies beside a proxy that refuses to be read", () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect(estimate({ proxy, inner: { text } })).toBeGreaterThan(100_000);
  });
});

describe("the quick estimate", () => {
  it.each<[string, unknown]>([
    ["rows", list(20_000, (id) => ({ id, name: "x".repeat(100) }))],
    ["rows that grow", list(20_000, (at) => "x".repeat(at / 100))],
    ["wide rows with one large field", list(2000, () => ({ ...list(20, () => 1), text }))],
    ["a large field beside many rows", { rows: list(5000, () => [1]), page: { text: text.repeat(100) } }],
    ["a Map", new Map(list(20_000, (at) => [at, text]))],
    ["lists of lists", list(30, () => list(30, () => list(30, () => text)))],
  ])("is near the full one for %s", (_, value) => {
    const ratio = estimateQuickly(value) / estimateBytes(value);
    expect(ratio).toBeGreaterThan(0.8);
    expect(ratio).toBeLessThan(1.3);
  });

  const cycle = { text };
  it.each(
    [1, null, text, [], { id: 1, roles: ["a", { text }] }, [new Date()], Object.assign(cycle, { cycle })].map(
      (value) => [value],
    ),
  )("is the same by the short way for small values as by the general one (%#)", (value) =>
    expect(estimateQuickly(value)).toBe(estimateBytes(value, true)),
  );

  const buffer = new ArrayBuffer(50_000);
  it.each<[string, unknown]>([
    ["a Blob", { file: new Blob([text]) }],
    ["a long name", { [text]: 1 }],
    ["many names", Object.fromEntries(list(100, (at) => [`${at}`.padEnd(500, "x"), 1]))],
    ["the buffer behind small views, once", list(10, (at) => new Uint8Array(buffer, at, 1))],
  ])("counts %s", (_, value) => {
    expect(estimateQuickly(value)).toBeGreaterThan(50_000);
    expect(estimateQuickly(value)).toBeLessThan(55_000);
  });

  it("reads only a sample of a long list", () => {
    const get = vi.fn(Reflect.get);
    expect(estimateQuickly(new Proxy(Array(1_000_000).fill(1), { get }))).toBeGreaterThan(15_000_000);
    expect(get.mock.calls.length).toBeLessThan(400);
  });

  it("ends on a value that has no end", () => {
    const endless = () =>
      new Proxy(
        { next: 1 },
        { getOwnPropertyDescriptor: () => ({ value: endless(), enumerable: true, configurable: true }) },
      );
    expect(estimateQuickly(endless())).toBeGreaterThan(1_000_000);
  });
});
