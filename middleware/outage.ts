import type { CacheError } from "../src/contract/error.ts";

/** Whether a failure says something about the store. The others are about one value, key or call. */
export const isOutage = ({ code }: CacheError): boolean =>
  !/^(limit|unserializable|tampered|invalid_argument|invalid_value|unsupported)$/.test(code);
