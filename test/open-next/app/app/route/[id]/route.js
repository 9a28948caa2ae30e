import { unstable_cache } from "next/cache";
import { loadUnseen } from "../../../origin.js";

export const revalidate = 3600;
export const generateStaticParams = () => [{ id: "built-route" }];

export async function GET(_request, { params }) {
  const { id } = await params;
  // This only gives the response its tag.
  await unstable_cache(async () => id, [id], { tags: [id] })();
  return new Response(`<output>${await loadUnseen(id)}</output>`, {
    headers: { "content-type": "text/html" },
  });
}
