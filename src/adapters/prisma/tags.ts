import { assertOption } from "../../contract/error.ts";

// An entry has its query's own tags, and one for each model that the query reads. The prefixes keep the two apart.
// Model tags are stored even without `invalidateOnWrite`, since another client of the same name may have that on.

/** The most that an entry can have, and that one invalidation can name. */
export const MAX_TAGS = 128;

/** Stands in for the model tags of a query that has no room for them all. Every write invalidates it. */
const ANY_MODEL = "model:*";

const modelTag = (model: string) => `model:${model}`;

/** Checks the tags that a user gives, and gives their stored form. */
export function userTags(tags: unknown, option: string): string[] {
  assertOption(
    Array.isArray(tags) && tags.every((tag) => typeof tag === "string"),
    option,
    "an array of strings",
  );
  return [...new Set(tags)].sort().map((tag) => `tag:${tag}`);
}

export const tagsOfRead = (ownTags: string[], models: string[]): string[] =>
  ownTags.concat(ownTags.length + models.length > MAX_TAGS ? ANY_MODEL : models.map(modelTag));

export const tagsOfWrite = (models: Iterable<string>): string[] => [...[...models].map(modelTag), ANY_MODEL];
