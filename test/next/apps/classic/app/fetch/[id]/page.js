import { connection } from "next/server";

export default async function Page({ params }) {
  await connection();
  const { id } = await params;
  const response = await fetch(`${process.env.ORIGIN}/${id}`, { cache: "force-cache", next: { tags: [id] } });
  return <output>{await response.text()}</output>;
}
