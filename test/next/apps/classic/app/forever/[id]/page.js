import { tagPage } from "../../../data.js";
import { readOrigin } from "../../../origin.js";

export const generateStaticParams = () => [{ id: "built-forever" }];

export default async function Page({ params }) {
  const { id } = await params;
  await tagPage(id);
  return <output>{await readOrigin(id)}</output>;
}
