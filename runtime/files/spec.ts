import { dirname, resolve } from "node:path";
import { inferShapes } from "../../compiler/network/shapes.js";
import { diagnose, fail, failOnErrors, firstOf, type Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import { parseSpec, syntaxOf, type Syntax } from "../../grammar/parse.js";
import type { DataSource } from "../../grammar/vocabulary.js";
import { byteSize } from "../../grammar/wording.js";
import { decodeWhole } from "../data/encoding.js";
import { readWhole, shown } from "./disk.js";

/** Room for tens of thousands of column names. */
const LARGEST_SPEC = 1 << 20;
/** No encoding takes more than four bytes for a character. */
export const LARGEST_SPEC_FILE = 4 * LARGEST_SPEC;

/** A spec that has been checked as far as it can be without its data. */
export interface ParsedSpec extends LocatedSpec {
  /** The folder that its data paths are relative to. */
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

/** Adds the shape checks. Errors stay in `diagnostics`. */
export function withShapes(located: LocatedSpec, directory: string): ParsedSpec {
  const diagnostics: Diagnostic[] = firstOf([...located.diagnostics, ...inferShapes(located).diagnostics]);
  return { ...located, diagnostics, directory };
}

function checkLength(length: number, file: string): void {
  if (length > LARGEST_SPEC)
    fail(
      "tooLarge",
      `a spec may be ${byteSize(LARGEST_SPEC)} long, and this is ${byteSize(length)}`,
      { file },
      "is it a data file?",
    );
}

/** `guessed` says that the encoding was. */
export function specText(bytes: Buffer, file: string): { text: string; guessed: boolean } {
  if (bytes.length > LARGEST_SPEC_FILE) checkLength(bytes.length, file);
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
  return withShapes(await parseSpec({ file, text }, syntax ?? syntaxOf(file), set), resolve(dirname(file)));
}

export async function parseBytes(bytes: Buffer, path: string, set?: readonly string[]): Promise<ParsedSpec> {
  const file = shown(path);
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
  parseBytes(await readWhole(path, LARGEST_SPEC_FILE), path, set);

export function sound(parsed: ParsedSpec): ParsedSpec {
  failOnErrors(parsed.diagnostics);
  return parsed;
}

/** The same source with `change` applied to each of its paths. */
export function mapPaths(source: DataSource, change: (path: string) => string): DataSource {
  if (typeof source === "string") return change(source);
  if (source.kind === "idx") return { ...source, images: change(source.images), labels: change(source.labels) };
  return { ...source, features: change(source.features), labels: change(source.labels) };
}

export function pathsOf(source: DataSource | undefined): string[] {
  const paths: string[] = [];
  if (source !== undefined) mapPaths(source, (path) => paths[paths.push(path) - 1]);
  return paths;
}

export const isUrl = (path: string): boolean => /^([a-z][a-z\d+.-]+:\/|file:)\//i.test(path);

/** Backslashes separate folders on every system, so that a spec from Windows works elsewhere. */
export const resolveSource = (source: DataSource, directory: string): DataSource =>
  mapPaths(source, (path) => (isUrl(path) ? path : resolve(directory, path.replaceAll("\\", "/"))));

/** The data files that a spec names. */
export function dataPathsOf({ spec: { data }, directory }: ParsedSpec): string[] {
  return [data.train, data.test].flatMap((source) => pathsOf(source && resolveSource(source, directory)));
}

/** Whether the number of partitions is left to the cluster. */
export const takesWorkers = ({ spec, has }: LocatedSpec): boolean =>
  spec.distribute.engine !== "local" && !has(["distribute", "partitions"]);
