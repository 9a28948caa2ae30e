import { unstable_cache } from "next/cache";
import { connection } from "next/server";
import { loadUnseen } from "../../../origin.js";

export default async function Page({ params }) {
  await connection();
  const { id } = await params;
  return <output>{await unstable_cache(loadUnseen, [], { tags: [id] })(id)}</output>;
}
