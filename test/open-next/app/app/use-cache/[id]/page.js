import { cacheTag } from "next/cache";
import { connection } from "next/server";
import { loadUnseen } from "../../../origin.js";

async function cachedRecord(id) {
  "use cache";
  cacheTag(id);
  return loadUnseen(id);
}

export default async function Page({ params }) {
  await connection();
  const { id } = await params;
  return <output>{await cachedRecord(id)}</output>;
}
