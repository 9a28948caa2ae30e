import { tagPage } from "../../../data.js";
import { readOrigin } from "../../../origin.js";

export const dynamic = "force-static";
export const generateStaticParams = () => [];

export async function GET(_request, { params }) {
  const { id } = await params;
  await tagPage(id);
  return new Response(`<output>${await readOrigin(id)}</output>`);
}
