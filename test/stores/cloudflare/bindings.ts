import { env } from "cloudflare:workers";
import type { KVNamespace, R2Bucket } from "@cloudflare/workers-types";
import { type Mock, vi } from "vitest";

export const { KV, R2 } = env as unknown as { KV: KVNamespace; R2: R2Bucket };

type Method = "get" | "put" | "delete" | "list" | "head";

/** A binding whose calls go to the real one, and can be counted or made to fail. */
export function watched<TBinding extends object>(binding: TBinding) {
  const spies = ["get", "put", "delete", "list", "head"].flatMap((method) => {
    const real = Reflect.get(binding, method);
    return real ? [[method, vi.fn((...args) => real.apply(binding, args))]] : [];
  });
  return Object.fromEntries(spies) as Record<Method, Mock>;
}

/** A binding whose every call fails. */
export function failing(binding: object) {
  const spies = watched(binding);
  for (const spy of Object.values(spies)) spy.mockRejectedValue(new Error("The binding is broken"));
  return spies;
}
