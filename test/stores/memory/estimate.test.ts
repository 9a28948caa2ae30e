import { describe, expect, it, vi } from "vitest";
import { estimateBytes } from "../../../stores/memory/estimate.ts";

const list = (length: number, make) => Array.from({ length }, (_, at) => make(at));
const text = "x".repeat(50_000);

describe.each([false, true])("the estimate, quick: %s", (isQuick) => {
  it("calls no getter", () => {
    const get = vi.fn();
    const value = Object.defineProperty({ text }, "lazy", { get, enumerable: true });
    expect(estimateBytes(value, isQuick)).toBeGreaterThan(100_000);
    expect(get).not.toHaveBeenCalled();
  });

  it("counts what lies beside a proxy that refuses to be read", () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect(estimateBytes({ proxy, inner: { text } }, isQuick)).toBeGreaterThan(100_000);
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
    const ratio = estimateBytes(value, true) / estimateBytes(value);
    expect(ratio).toBeGreaterThan(0.8);
    expect(ratio).toBeLessThan(1.3);
  });

  it("counts a Blob", () => {
    expect(estimateBytes({ file: new Blob([text]) }, true)).toBeGreaterThan(50_000);
  });

  it("reads only a sample of a long list", () => {
    const get = vi.fn(Reflect.get);
    expect(estimateBytes(new Proxy(Array(1_000_000).fill(1), { get }), true)).toBeGreaterThan(15_000_000);
    expect(get.mock.calls.length).toBeLessThan(300);
  });

  it("ends on a value that has no end", () => {
    const endless = () =>
      new Proxy(
        { next: 1 },
        { getOwnPropertyDescriptor: () => ({ value: endless(), enumerable: true, configurable: true }) },
      );
    expect(estimateBytes(endless(), true)).toBeGreaterThan(1_000_000);
  });
});
