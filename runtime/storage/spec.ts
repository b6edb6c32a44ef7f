// Reads and checks spec files.
import { dirname, resolve } from "node:path";
import { checkClassWeights } from "../../compiler/network/class-weights.js";
import { inferShapes } from "../../compiler/network/shapes.js";
import { findPitfalls } from "../../compiler/network/pitfalls.js";
import { displayPath, readWhole } from "../../data/io/disk.js";
import { decodeWhole } from "../../data/io/encoding.js";
import { resolveSource, sourcePaths } from "../../data/io/sources.js";
import { checkEachVariant, type LocatedSpec } from "../../grammar/check/located.js";
import {
  diagnose,
  fail,
  failOnErrors,
  limitDiagnostics,
  type Diagnostic,
} from "../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../grammar/diagnostics/wording.js";
import { detectSyntax, parseSpec, type Syntax } from "../../grammar/parse.js";
import { hasMembers } from "../../grammar/schema/vocabulary.js";

/** Room for tens of thousands of column names. */
const MAX_SPEC_LENGTH = 1 << 20;
/** No encoding takes more than four bytes for a character. */
export const MAX_SPEC_FILE_BYTES = 4 * MAX_SPEC_LENGTH;

/** A spec that has been checked as far as it can be without its data. */
export interface ParsedSpec extends LocatedSpec {
  /** The folder that the spec's data paths are relative to. */
  readonly directory: string;
}

export interface ParseOptions {
  /** The name that diagnostics use, and whose folder data paths are relative to. */
  readonly file?: string;
  /** Default: YAML if `file` ends in .yaml or .yml. */
  readonly syntax?: Syntax;
  /** Changes of the form `section.key=value`. */
  readonly set?: readonly string[];
}

function checkNetwork(variant: LocatedSpec): Diagnostic[] {
  const { diagnostics, layers } = inferShapes(variant);
  return [...diagnostics, ...findPitfalls(variant, layers), ...checkClassWeights(variant)];
}

/** Adds the shape checks of every variant, and of every extreme of a search. Errors stay in `diagnostics`. */
export function withShapes(located: LocatedSpec, directory: string): ParsedSpec {
  const { search } = located;
  if (search) {
    const { example, diagnostics } = search.checkExtremes((filled) => withShapes(filled, directory).diagnostics);
    return { ...search.fill(example), symbols: located.symbols, search, diagnostics, directory };
  }
  const diagnostics = limitDiagnostics([...located.diagnostics, ...checkEachVariant(located, checkNetwork)]);
  return { ...located, diagnostics, directory };
}

function checkLength(length: number, file: string): void {
  if (length > MAX_SPEC_LENGTH)
    fail(
      "tooLarge",
      `a spec may be ${byteSize(MAX_SPEC_LENGTH)} long, and this is ${byteSize(length)}`,
      { file },
      "is it a data file?",
    );
}

/** `guessed` is true if the file is not Unicode, so that its encoding had to be guessed. */
export function specText(bytes: Buffer, file: string): { text: string; guessed: boolean } {
  if (bytes.length > MAX_SPEC_FILE_BYTES) checkLength(bytes.length, file);
  const decoded = decodeWhole(bytes, file);
  if (decoded.text.includes("\0")) fail("file", "this is a binary file, not a spec", { file });
  checkLength(decoded.text.length, file);
  return decoded;
}

export async function parseText(
  text: string,
  { file = "<spec>", syntax, set }: ParseOptions = {},
): Promise<ParsedSpec> {
  checkLength(text.length, file);
  return withShapes(await parseSpec({ file, text }, syntax ?? detectSyntax(file), set), resolve(dirname(file)));
}

export async function parseBytes(bytes: Buffer, path: string, set?: readonly string[]): Promise<ParsedSpec> {
  const file = displayPath(path);
  const { text, guessed } = specText(bytes, file);
  const parsed = await parseText(text, { file, set });
  const warning = diagnose(
    "guessed",
    "this file is not UTF-8, and was read as Windows-1252",
    { file },
    "save it as UTF-8",
  );
  return guessed ? { ...parsed, diagnostics: [warning, ...parsed.diagnostics] } : parsed;
}

export const parseFile = async (path: string, set?: readonly string[]): Promise<ParsedSpec> =>
  parseBytes(await readWhole(path, MAX_SPEC_FILE_BYTES), path, set);

export function requireValid(parsed: ParsedSpec): ParsedSpec {
  failOnErrors(parsed.diagnostics);
  return parsed;
}

/** The data files that a spec names. */
export function dataPathsOf({ spec: { data }, directory }: ParsedSpec): string[] {
  return [data.train, data.test].flatMap((source) => sourcePaths(source && resolveSource(source, directory)));
}

/**
 * Whether the spec leaves the number of partitions to the cluster, which then makes one for each worker. With members
 * it does not: each worker trains whole members.
 */
export const partitionsFollowWorkers = ({ spec, has }: LocatedSpec): boolean =>
  spec.distribute.engine !== "local" && !has(["distribute", "partitions"]) && !hasMembers(spec);
