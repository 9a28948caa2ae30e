import { tagPage } from "../../../data.js";
import { readOrigin } from "../../../origin.js";

export const dynamicParams = false;
export const generateStaticParams = () => [{ id: "built-closed" }];

export default async function Page({ params }) {
  const { id } = await params;
  await tagPage(id);
  return <output>{await readOrigin(id)}</output>;
}
