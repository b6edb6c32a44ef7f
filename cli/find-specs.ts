// Expands the paths that `check` and `fmt` are given, which may be folders, into spec files.
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { diagnose, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";

/** A plain .yaml file in a folder may be anything; it counts as a spec if it has a network. */
async function isSpec(path: string): Promise<boolean> {
  if (/\.mlspec(\.ya?ml)?$/i.test(path)) return true;
  return (
    /\.ya?ml$/i.test(path) && /^network\s*:\s*(#.*)?[\r\n\s]*[-[]/m.test(await readFile(path, "latin1").catch(() => ""))
  );
}

async function findSpecsInFolder(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => undefined);
  // A folder that cannot be listed is reported by the attempt to read it.
  if (!entries) return [folder];
  const visible = entries
    .filter(({ name }) => !name.startsWith(".") && name !== "node_modules")
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const found: string[] = [];
  for (const entry of visible) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) found.push(...(await findSpecsInFolder(path)));
    else if (await isSpec(path)) found.push(path);
  }
  return found;
}

export async function findSpecs(paths: readonly string[]): Promise<{ files: string[]; diagnostics: Diagnostic[] }> {
  const diagnostics: Diagnostic[] = [];
  const files = new Set<string>();
  for (const path of paths) {
    const found = (await stat(path).catch(() => undefined))?.isDirectory() ? await findSpecsInFolder(path) : [path];
    if (found.length === 0)
      diagnostics.push(
        diagnose(
          "file",
          "there is no spec in this folder",
          { file: path },
          "a spec's name ends in .mlspec or .mlspec.yaml",
        ),
      );
    found.forEach((file) => files.add(file));
  }
  return { files: [...files], diagnostics };
}
