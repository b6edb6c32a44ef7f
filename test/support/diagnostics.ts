import { expect } from "vitest";
import { formatDiagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { parseText } from "../../runtime/storage/spec.js";

/** The diagnostics of some specs, each under its name, for a snapshot. Every spec must have one. */
export async function report(cases, file, options = {}) {
  const sections = [];
  for (const [name, text] of Object.entries(cases)) {
    const { diagnostics } = await parseText(text, { file, ...options });
    expect(diagnostics, name).not.toEqual([]);
    sections.push(`==== ${name}\n${diagnostics.map((diagnostic) => formatDiagnostic(diagnostic)).join("\n")}\n`);
  }
  return sections.join("\n");
}
