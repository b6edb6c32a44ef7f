// `POST /predict`: bodies of JSON, NDJSON or CSV, and their reply.
import type { Column } from "../../compiler/network/profile.js";
import { isRow } from "../../data/cells/values.js";
import { detectBinaryFormat } from "../../data/formats/detect.js";
import { parseJson } from "../../data/formats/json/rows.js";
import { decode, markedEncoding } from "../../data/io/encoding.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import type { FittedModel } from "../inference/model.js";
import { diagnosticToJson, HttpError, jsonText, refuse, type Reply } from "./reply.js";
import type { Rows, Scored } from "./request-scorer.js";

export interface ParsedRows {
  /** Undefined for text that the readers of files take, such as CSV. */
  readonly rows?: Rows;
  /** Each row's line, where that is not its number. */
  readonly lines?: readonly number[];
}

const file = "<body>";
const GZIP_MARK = 0x1f;
const JSON_LINES_TYPE = /^[^;]*(ndjson|jsonl|json-lines)/;
const ROWS_HELP = "send a list of rows, each an object of cells or a list of numbers";

export function refuseBinary(body: Buffer): void {
  if (detectBinaryFormat(body) || body[0] === GZIP_MARK) throw new HttpError(415, "send JSON or CSV, not compressed");
}

/** JSON starts with two ASCII characters, unless it has a byte order mark or is UTF-16. */
const isPlainText = (body: Buffer): boolean => body[0] > 0 && body[0] < 0x80 && body[1] !== 0;

const decodeText = (body: Buffer): string =>
  isPlainText(body)
    ? body.toString()
    : decode(body, markedEncoding(body.subarray(0, 512), file) ?? "utf-8").replace(/^\ufeff/, "");

const reasonOf = (error: unknown): string => (error instanceof Error ? error.message : "");

export function parseJsonBody(body: Buffer): unknown {
  const text = decodeText(body);
  try {
    return parseJson(text);
  } catch (error) {
    refuseBinary(body);
    const help = /^\s*\{.*\}\s*\n\s*\{/.test(text.slice(0, 4096))
      ? "; for a row on each line, send it as application/x-ndjson"
      : "";
    return refuse(`the body is not JSON: ${reasonOf(error)}${help}`);
  }
}

/** The result is never a string or a lone object, which the readers would take for a path. */
function findRows(json: unknown): Rows {
  const rows: unknown = isRow(json) && Array.isArray(json.rows) ? json.rows : json;
  const isOneList = Array.isArray(rows) && (typeof rows[0] === "number" || typeof rows[0] === "bigint");
  const list: unknown[] = Array.isArray(rows) && !isOneList ? rows : [rows];
  return list.every(isRow) || list.every(Array.isArray) ? list : refuse(ROWS_HELP);
}

function parseJsonLines(body: Buffer): ParsedRows {
  refuseBinary(body);
  const text = decodeText(body);
  const rows: unknown[] = [];
  const lines: number[] = [];
  for (const [i, source] of text.split(/\r\n?|\n/).entries()) {
    if (source.trim() === "") continue;
    try {
      rows.push(parseJson(source));
    } catch (error) {
      // Clients also send one JSON value under this type, which may be spread over lines.
      if (rows.length === 0 && /^\s*[[{]\s*$/.test(source)) return { rows: findRows(parseJsonBody(body)) };
      fail("badData", `this line is not JSON: ${reasonOf(error)}`, { file, line: i + 1 });
    }
    lines.push(i + 1);
  }
  if (rows.length === 1) {
    const found = findRows(rows[0]);
    return { rows: found, lines: found.map(() => lines[0]) };
  }
  const isLikeFirst = isRow(rows[0]) ? isRow : Array.isArray;
  const odd = rows.findIndex((row) => !isLikeFirst(row));
  if (odd < 0) return { rows: rows as Rows, lines };
  const help = "give an object of cells on every line, or a list of numbers on every line";
  return fail("badData", "this line is not a row like the others", { file, line: lines[odd] }, help);
}

export const holdsOnlyNumbers = ({ categories, date, text }: Column): boolean => !(categories ?? date ?? text);

/** Lists of numbers say nothing of their columns, so they serve only a model that has nothing but numbers. */
function refuseLists(columns: readonly Column[]): void {
  const other = columns.find((column) => !holdsOnlyNumbers(column));
  if (!other) return;
  const kind = other.date ? "dates" : other.text ? "text" : "categories";
  refuse(`${quote(other.name)} holds ${kind}, so send each row as an object with the columns' names`);
}

export function parseRows(body: Buffer, contentType: string, columns: readonly Column[]): ParsedRows {
  const type = contentType.toLowerCase();
  let parsed: ParsedRows = {};
  if (JSON_LINES_TYPE.test(type)) parsed = parseJsonLines(body);
  else if (/json\b/.test(type) || (!type.startsWith("text/") && /^\s*[[{]/.test(body.toString("latin1", 0, 100))))
    parsed = { rows: findRows(parseJsonBody(body)) };
  else refuseBinary(body);
  if (Array.isArray(parsed.rows?.[0])) refuseLists(columns);
  return parsed;
}

function toRows(values: number[], rows: number): number[][] {
  const width = values.length / rows;
  const split: number[][] = [];
  for (let start = 0; start < values.length; start += width) split.push(values.slice(start, start + width));
  return split;
}

export function predictionsReply({ predictions, probabilities, raw, warnings }: Scored, model: FittedModel): Reply {
  const rows = predictions.length;
  const hasProbabilities = probabilities.length > 0;
  const body = jsonText({
    predictions,
    classes: hasProbabilities ? model.profile.classes : undefined,
    probabilities: hasProbabilities ? toRows(probabilities, rows) : undefined,
    raw: toRows(raw, rows),
    warnings: warnings.map(diagnosticToJson),
  });
  return { status: 200, body, rows };
}
