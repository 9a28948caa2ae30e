import { connection } from "next/server";
import { load } from "../../../origin.js";

export default async function Page({ params }) {
  await connection();
  return <output>{await load((await params).id)}</output>;
}
