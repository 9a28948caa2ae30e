import { tagPage } from "../../../data.js";
import { readOrigin } from "../../../origin.js";

export const generateStaticParams = () => [];

export default async function Page({ params }) {
  const { id } = await params;
  // One call takes 128 tags at most.
  for (const group of [0, 1, 2])
    await tagPage(...Array.from({ length: 100 }, (_, at) => `${id}-${group}-${at}`));
  return <output>{await readOrigin(id)}</output>;
}
