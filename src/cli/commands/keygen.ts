import { randomBytes } from "node:crypto";
import type { Command } from "../command.ts";

export const keygen: Command = {
  usage: "",
  arity: { least: 0, most: 0 },
  summary: "Make a key for withEncryption",
  details: "Prints 32 random bytes in base64: a key for withEncryption, or a coordinator's secret.",
  options: [],
  isOffline: true,
  async run() {
    const key = randomBytes(32).toString("base64");
    return { text: key, json: { key } };
  },
};
