import { PrismaLibSql } from "@prisma/adapter-libsql";
import { withCache } from "cairn-cache/prisma";
import { PrismaClient } from "../generated/node/client.ts";

export type { AccelerateInfo, AcceleratePromise, PrismaCacheStrategy } from "cairn-cache/prisma";

export const connect = (url: string) =>
  new PrismaClient({ adapter: new PrismaLibSql({ url }) }).$extends(withCache());
