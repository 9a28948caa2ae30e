import { updateTag } from "next/cache";
import { connection } from "next/server";
import { Suspense } from "react";
import { cachedValue } from "../../../data.js";

async function Value({ params }) {
  await connection();
  const { id } = await params;
  async function save() {
    "use server";
    await fetch(`${process.env.ORIGIN}/${id}`, { method: "POST" });
    updateTag(id);
  }
  return (
    <form action={save}>
      <output>{await cachedValue(id)}</output>
      <button type="submit">Save</button>
    </form>
  );
}

export default function Page({ params }) {
  return (
    <Suspense>
      <Value params={params} />
    </Suspense>
  );
}
