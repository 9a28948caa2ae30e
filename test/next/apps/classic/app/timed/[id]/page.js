import { readOrigin } from "../../../origin.js";

export const revalidate = 2;
export const generateStaticParams = () => [];

export default async function Page({ params }) {
  const { id } = await params;
  return <output>{await readOrigin(id)}</output>;
}
