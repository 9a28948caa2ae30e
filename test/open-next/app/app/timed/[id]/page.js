import { loadUnseen } from "../../../origin.js";

export const revalidate = 2;
export const generateStaticParams = () => [{ id: "built-timed" }];

export default async function Page({ params }) {
  return <output>{await loadUnseen((await params).id)}</output>;
}
