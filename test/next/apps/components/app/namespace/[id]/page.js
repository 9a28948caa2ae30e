import { createCache, Namespace } from "cairn-cache";
import { connection } from "next/server";
import { Suspense } from "react";
import { readOrigin } from "../../../origin.js";

globalThis.cache ??= createCache({ value: new Namespace({ fresh: "1h" }) });

async function Value({ params }) {
  await connection();
  const { val } = await globalThis.cache.value.swr((await params).id, readOrigin);
  return <output>{val}</output>;
}

export default function Page({ params }) {
  return (
    <Suspense>
      <Value params={params} />
    </Suspense>
  );
}
