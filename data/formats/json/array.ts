// Cuts a JSON array of objects into its rows as it streams by. The whole array may be one line, of any length.
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../../grammar/diagnostics/wording.js";
import type { ReadOptions } from "../../batch.js";
import type { ByteStream } from "../../io/bytes.js";
import { decode, decodeStream, markedEncoding } from "../../io/encoding.js";
import { MAX_LINE_BYTES } from "../../io/lines.js";
import type { JsonRow } from "./rows.js";

/** An array of arrays matches too, so that it gets the JSON reader's error and is not read as CSV. */
export const looksLikeJsonArray = (head: Buffer, file: string): boolean =>
  /^\s*\[\s*(\{\s*["}]|\[\s*[-\d"[]|\]\s*$)/.test(decode(head, markedEncoding(head, file) ?? "utf-8"));

const SPACE = " ".charCodeAt(0);
const QUOTE = '"'.charCodeAt(0);
const BACKSLASH = "\\".charCodeAt(0);
const OPEN_BRACE = "{".charCodeAt(0);
const CLOSE_BRACE = "}".charCodeAt(0);
const LF = "\n".charCodeAt(0);

/** What may come next outside a row. */
type Expected = "[" | "row or ]" | "row" | ", or ]" | "nothing";

const NEXT: Readonly<Record<Expected, Readonly<Record<string, Expected>>>> = {
  "[": { "[": "row or ]" },
  "row or ]": { "{": ", or ]", "]": "nothing" },
  row: { "{": ", or ]" },
  ", or ]": { ",": "row", "]": "nothing" },
  nothing: {},
};

function refuse(expected: Expected, place: Place): never {
  if (expected === "nothing") fail("badData", "this text follows the end of the JSON array", place, "keep one array");
  if (expected === "[")
    fail("badData", "this is not a JSON array", place, "for an object on each line, set `data.format = jsonl`");
  if (expected === ", or ]") fail("badData", "expected `,` or `]` after a row of this JSON array", place);
  const help = 'give one object for each row, as pandas does with `to_json(orient="records")`';
  return fail("badData", "this item of the JSON array is not an object", place, help);
}

export async function* splitJsonArray(stream: ByteStream, { dialect }: ReadOptions): AsyncGenerator<JsonRow[]> {
  const { file } = stream;
  const encoding = markedEncoding(await stream.peek(512), file) ?? dialect.encoding ?? "utf-8";
  let expected: Expected = "[";
  let line = 1;
  /** The offset at which the current line starts, counted from the start of the current chunk. */
  let lineStart = 0;
  let depth = 0;
  let isInString = false;
  let isEscaped = false;
  /** Where the row that is being read starts. */
  let place: Place = { file };
  /** That row's text in earlier chunks. */
  let carried = "";
  for await (const text of decodeStream(stream, encoding)) {
    const rows: JsonRow[] = [];
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const character = text.charCodeAt(at);
      if (character === LF) {
        line++;
        lineStart = at + 1;
      } else if (isInString) {
        isInString = isEscaped || character !== QUOTE;
        isEscaped = !isEscaped && character === BACKSLASH;
      } else if (depth > 0) {
        if (character === QUOTE) isInString = true;
        else if (character === OPEN_BRACE) depth++;
        else if (character === CLOSE_BRACE && --depth === 0) {
          rows.push({ source: carried + text.slice(start, at + 1), place });
          carried = "";
        }
      } else if (character > SPACE) {
        place = { file, line, column: at - lineStart + 1 };
        const next: Expected | undefined = NEXT[expected][text[at]];
        // The rows before this error go first, since they may have an earlier one.
        if (!next) yield rows;
        expected = next ?? refuse(expected, place);
        if (character === OPEN_BRACE) depth = 1;
        start = at;
      }
    }
    if (depth > 0) carried += text.slice(start);
    lineStart -= text.length;
    yield rows;
    if (carried.length > MAX_LINE_BYTES)
      fail(
        "tooLarge",
        `this row is longer than ${byteSize(MAX_LINE_BYTES)}`,
        place,
        "is a brace or a quote left open?",
      );
  }
  if (expected !== "nothing")
    fail("badData", "this JSON array is never closed", place, "if the file is cut short, copy it again");
}
