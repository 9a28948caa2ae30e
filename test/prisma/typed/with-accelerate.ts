import { PrismaLibSql } from "@prisma/adapter-libsql";
import { withAccelerate } from "@prisma/extension-accelerate";
import { PrismaClient } from "../generated/node/client.ts";

export type { AccelerateInfo, AcceleratePromise, PrismaCacheStrategy } from "@prisma/extension-accelerate";

// Over a driver adapter Accelerate caches nothing and has no service to call. Its `fetch` is replaced all the same.
const fetch = () => Promise.reject(new Error("The tests have no network"));

export const connect = (url: string) =>
  new PrismaClient({ adapter: new PrismaLibSql({ url }) }).$extends(withAccelerate({ fetch }));
