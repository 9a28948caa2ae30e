import { tagPage } from "../../../data.js";
import { readOrigin } from "../../../origin.js";

export const revalidate = 3600;
export const generateStaticParams = () => [{ id: "built" }];

export default async function Page({ params }) {
  const { id } = await params;
  await tagPage(id);
  return <output>{await readOrigin(id)}</output>;
}
