// LibSVM text: `label index:value ...`, in the dialects of LIBSVM, Spark, Flink and scikit-learn.
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { groupDigits, quote } from "../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION } from "../../grammar/schema/vocabulary.js";
import { FEATURES, isMissing, LABEL, startsWith, wrapVectors, type Batch, type ReadOptions } from "../batch.js";
import { NumberScanner } from "../cells/numbers.js";
import { LF, placeIn, type Lines, type SampledText } from "../io/lines.js";

const COLON = 58;
const HASH = 35;

/** Whether most lines that have more than a label go on with `index:value`. */
export function looksLikeLibsvm({ bytes }: Lines): boolean {
  const rows = bytes
    .toString("latin1")
    .split("\n", 200)
    .map((line) => line.replace(/#.*/, "").trim());
  const filled = rows.filter((row) => /[\s:;|]/.test(row));
  // Only a list of whole labels has commas. `1.5,2024-03-05 14:30` is a table's row that ends in a time.
  const matching = filled.filter((row) =>
    /^(([^\s:,;|"]+|-?\d+(,-?\d+)+)\s+)?(qid:\S+\s+)?-?\d+:[^\s:,;|]*(\s+[^\s,;|]+)*$/.test(row.slice(0, 2000).trim()),
  );
  // A table of words with a time of day in its second column has a header, and no second pair in any row.
  return (
    matching.length > filled.length / 2 &&
    (matching[0] === filled[0] || matching.some((row) => row.split(":").length > 2))
  );
}

const isSpace = (byte: number): boolean => byte === 32 || byte === 9 || byte === 11 || byte === 12;
const endsToken = (byte: number): boolean => byte <= 32 || byte === HASH;

function tokenEnd(bytes: Buffer, start: number): number {
  let end = start;
  while (!endsToken(bytes[end])) end++;
  return end;
}

function parseChunk(lines: Lines, missing: readonly string[], indices: Uint32Array, values: Float64Array): Batch {
  const { bytes } = lines;
  const scanner = new NumberScanner();
  const labels = new Float64Array(lines.count);
  const labelStarts = new Uint32Array(lines.count);
  const starts = new Uint32Array(lines.count + 1);
  const refuse = (start: number, message: string, help?: string): never => {
    const end = Math.max(start + 1, tokenEnd(bytes, start));
    return fail("badData", `${quote(bytes.toString("utf8", start, end))} ${message}`, placeIn(lines, start, end), help);
  };

  /** Flink accepts indices in any order, so rows are sorted. No dialect accepts an index twice. */
  function sortRow(from: number, to: number, lineStart: number): void {
    const pairs = Array.from(indices.subarray(from, to), (index, i) => [index, values[from + i]]).sort(
      (a, b) => a[0] - b[0],
    );
    for (const [i, [index, value]] of pairs.entries()) {
      if (i > 0 && index === pairs[i - 1][0])
        fail("badData", `index ${index} is given twice in this row`, placeIn(lines, lineStart), "keep one");
      indices[from + i] = index;
      values[from + i] = value;
    }
  }

  let rows = 0;
  let entries = 0;
  for (let at = 0; at < bytes.length; at = bytes[at] === LF ? at + 1 : bytes.indexOf(LF, at) + 1) {
    while (isSpace(bytes[at])) at++;
    if (bytes[at] === LF || bytes[at] === HASH) continue;
    labelStarts[rows] = at;
    const label = scanner.scan(bytes, at);
    const end = tokenEnd(bytes, at);
    labels[rows] = scanner.end === end ? label : NaN;
    if (scanner.end === end) at = end;
    else if (/^\d+,\d+/.test(bytes.toString("latin1", at, end)))
      refuse(at, "is several labels, or has a decimal comma", "a row takes one label");
    else if (!bytes.subarray(at, end).includes(COLON)) at = end;

    let isSorted = true;
    for (let previous = -1; ;) {
      while (isSpace(bytes[at])) at++;
      let byte = bytes[at];
      if (byte === LF || byte === HASH) break;
      const start = at;
      let index = 0;
      for (; byte >= 48 && byte <= 57; byte = bytes[++at]) index = index * 10 + (byte - 48);
      if (byte !== COLON || at === start) {
        if (bytes.toString("latin1", start, start + 4) !== "qid:")
          refuse(start, "is not of the form index:value", "an index is a whole number, 0 or more");
        at = tokenEnd(bytes, start);
        continue;
      }
      if (index > MAX_DIMENSION)
        refuse(start, `has an index above the limit of ${groupDigits(MAX_DIMENSION)}`, "hash the features into fewer");
      let value = scanner.scan(bytes, ++at);
      if (Number.isNaN(value) || !endsToken(bytes[scanner.end])) {
        scanner.end = tokenEnd(bytes, at);
        if (!isMissing(bytes.toString("utf8", at, scanner.end), missing))
          refuse(start, "does not have a finite number for its value");
        value = NaN;
      }
      at = scanner.end;
      if (index <= previous) isSorted = false;
      indices[entries] = previous = index;
      values[entries++] = value;
    }
    if (!isSorted) sortRow(starts[rows], entries, labelStarts[rows]);
    starts[++rows] = entries;
  }

  const label = (row: number): string => bytes.toString("utf8", labelStarts[row], tokenEnd(bytes, labelStarts[row]));
  return {
    format: "libsvm",
    rows,
    names: [LABEL],
    isNamed: false,
    numbers: labels,
    vectors: [
      wrapVectors({
        kind: "sparse",
        name: FEATURES,
        starts: starts.subarray(0, rows + 1),
        indices: indices.subarray(0, entries),
        values: values.subarray(0, entries),
      }),
    ],
    text: (row) => (label(row).includes(":") ? "" : label(row)),
    spells: (row, _, ascii) =>
      startsWith(bytes, labelStarts[row], ascii) && endsToken(bytes[labelStarts[row] + ascii.length]),
    place: (row) => placeIn(lines, labelStarts[row], tokenEnd(bytes, labelStarts[row])),
  };
}

export async function* readLibsvm({ chunks }: SampledText, { missing }: ReadOptions): AsyncGenerator<Batch, void> {
  let indices = new Uint32Array();
  let values = new Float64Array();
  for await (const lines of chunks) {
    // The shortest entry, ` 1:`, takes three bytes.
    const maxEntries = Math.ceil(lines.bytes.length / 3);
    if (indices.length < maxEntries) {
      indices = new Uint32Array(maxEntries);
      values = new Float64Array(maxEntries);
    }
    yield parseChunk(lines, missing, indices, values);
  }
}
