// Parses and checks specs.
import { isError, MlspecError, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";
import { hasLimits } from "../grammar/schema/vocabulary.js";
import { parseFile, parseText, requireValid, type ParsedSpec, type ParseOptions } from "../runtime/storage/spec.js";

/** Parses and checks a spec's text. Rejects with an MlspecError that holds every error. */
export async function parse(text: string, options: ParseOptions = {}): Promise<ParsedSpec> {
  return requireValid(await parseText(text, options));
}

export interface CheckOptions {
  readonly set?: readonly string[];
  /** Also reads the training data, to check columns, widths and classes. */
  readonly withData?: boolean;
}

/** Every error and warning of a spec file. An error in the file is returned, and never rejects. */
export async function check(path: string, { set, withData }: CheckOptions = {}): Promise<readonly Diagnostic[]> {
  try {
    const parsed = await parseFile(path, set);
    if (parsed.diagnostics.some(isError) || !(withData || hasLimits(parsed.spec))) return parsed.diagnostics;
    if (parsed.search) return await (await import("./check-search.js")).checkSearch(parsed, parsed.search, withData);
    if (!withData) return [...parsed.diagnostics, ...(await (await import("./budget.js")).checkBudget(parsed))];
    return [...parsed.diagnostics, ...(await (await import("./check-data.js")).checkAgainstData(parsed))];
  } catch (error) {
    if (error instanceof MlspecError) return error.diagnostics;
    throw error;
  }
}
