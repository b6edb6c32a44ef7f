import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** A package's licence files, or what its package.json says if it has none. */
export function readLicences(folder: string): string[] {
  const names = readdirSync(folder).filter((name) => /^(licen[cs]e|notice)/i.test(name));
  if (names.length > 0) return names.map((name) => readFileSync(join(folder, name), "utf8"));
  const { license, author } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8")) as {
    license?: string;
    author?: string | { name: string };
  };
  if (!license || !author)
    throw new Error(`${folder} is bundled, but has no licence file and states no licence and author`);
  return [`Licence: ${license}\nAuthor: ${typeof author === "string" ? author : author.name}\n`];
}
