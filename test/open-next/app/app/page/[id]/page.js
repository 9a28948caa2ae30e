import { unstable_cache } from "next/cache";
import { notFound } from "next/navigation";
import { loadUnseen } from "../../../origin.js";

export const revalidate = 3600;
export const generateStaticParams = () => [
  { id: "built-page" },
  { id: "built-soft" },
  { id: "built-hard" },
  { id: "built-é $" },
];

export default async function Page({ params }) {
  const { id } = await params;
  // This only gives the page its tag. The record itself is cached by nothing but the page.
  await unstable_cache(async () => id, [id], { tags: [id] })();
  const record = await loadUnseen(id);
  if (record === "gone") notFound();
  return <output>{record}</output>;
}
