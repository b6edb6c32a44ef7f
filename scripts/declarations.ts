// Writes the library's types as one file, with only what the public API reaches.
// The rest names Buffer and the types of bundled packages, which a user need not have.
import { generateDtsBundle } from "dts-bundle-generator";
import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";

const CONFIG = "scripts/tsconfig.types.json";
/** The `outDir` of that configuration. */
const UNBUNDLED = "dist/types";

const HEADER = '/// <reference lib="es2022" />\n';
const FOOTER = `
declare global {
\t// Merges with the DOM's or Node's declaration, and stands in where a project has neither.
\tinterface AbortSignal {}
}
`;

/** dts-bundle-generator exports a class as a value even where the source has `export type`. */
function keepTypeOnly(types: string, values: readonly string[]): string {
  const typeOnly: string[] = [];
  const declarations = types.replace(/^export (?=declare class (\w+))/gm, (keyword, name: string) => {
    if (values.includes(name)) return keyword;
    typeOnly.push(name);
    return "";
  });
  return `${declarations}export type { ${typeOnly.join(", ")} };\n`;
}

/** `values` names what the library exports at run time. */
export function writeDeclarations(path: string, values: readonly string[]): void {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  execFileSync(process.execPath, [tsc, "-p", CONFIG], { stdio: "inherit" });
  const output = { noBanner: true, exportReferencedTypes: false };
  const [types] = generateDtsBundle([{ filePath: `${UNBUNDLED}/api/index.d.ts`, output }], {
    preferredConfigPath: CONFIG,
  });
  writeFileSync(path, HEADER + keepTypeOnly(types, values) + FOOTER);
  rmSync(UNBUNDLED, { recursive: true });
}
