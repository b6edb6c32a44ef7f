// Excel workbooks, through read-excel-file. A sheet is held whole.
import { unzipSync } from "fflate";
import { readSheet } from "read-excel-file/universal";
import { diagnose, fail, MlspecError, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize, formatList, groupDigits, quote, suggest } from "../../grammar/diagnostics/wording.js";
import { foldName, type Batch, type ReadOptions } from "../batch.js";
import { formatTime, formatTimestamp } from "../cells/dates.js";
import { findHeader, SAMPLE_ROWS, type SampleRow } from "../cells/header.js";
import { cellNumber, cellText } from "../cells/values.js";
import type { ByteStream } from "../io/bytes.js";

/** The most XML that a workbook may unpack to. The XML becomes strings, and V8's longest string is twice this. */
const MAX_XML_BYTES = 1 << 28;
/** The most cells in the rectangle around a sheet's values, all of which read-excel-file fills. */
const MAX_CELLS = 1 << 25;
const CELLS_PER_BATCH = 1 << 19;
const WORKBOOK = "xl/workbook.xml";
const AS_CSV = "save the sheet as CSV, which may have any size";

const refuseZip = (file: string, what = "a zip archive", help = "unpack it; gzip is read directly"): never =>
  fail("badData", `this file is ${what}`, { file }, help);

/** Refuses a zip file that is not a workbook, by the names of its entries. */
function checkEntries(bytes: Buffer, file: string): void {
  const names: string[] = [];
  let xmlBytes = 0;
  try {
    unzipSync(bytes, {
      filter({ name, originalSize }) {
        names.push(name);
        if (/\.(xml|rels)$/.test(name)) xmlBytes += originalSize;
        return false;
      },
    });
  } catch {
    refuseZip(file, "a zip archive or a spreadsheet that is cut short or damaged", "copy or download it again");
  }
  if (names.includes("xl/workbook.bin")) refuseZip(file, "a binary Excel workbook (.xlsb)", "save it as .xlsx or CSV");
  if (names.includes("content.xml")) refuseZip(file, "an OpenDocument file (.ods)", "save it as .xlsx or CSV");
  if (names.length > 0 && names.every((name) => name.endsWith(".npy")))
    refuseZip(
      file,
      "a zip archive of NumPy arrays (.npz)",
      "unzip it, and name its files with `npy(features: ..., labels: ...)`",
    );
  if (!names.includes(WORKBOOK)) refuseZip(file);
  if (xmlBytes > MAX_XML_BYTES)
    fail("tooLarge", `this workbook unpacks to more than ${byteSize(MAX_XML_BYTES)}`, { file }, AS_CSV);
}

/** One value in a far corner would make read-excel-file fill billions of cells. */
function checkExtent(xml: string, file: string): void {
  let rows = 0;
  let columns = 1;
  for (const [, letters = "", digits] of xml.matchAll(
    /[<:](?:c|row) (?:[^<>]{0,200} )?r=["']([A-Z]*)(\d+)["'][^<>]{0,200}(?<!\/)>/g,
  )) {
    rows = Math.max(rows, Number(digits));
    columns = Math.max(
      columns,
      [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0),
    );
  }
  if (rows * columns > MAX_CELLS) {
    const message = `a sheet's values reach over ${groupDigits(rows)} rows and ${groupDigits(columns)} columns, more than ${groupDigits(MAX_CELLS)} cells`;
    fail("tooLarge", message, { file }, `remove stray cells, or ${AS_CSV}`);
  }
}

interface Sheet {
  readonly name: string;
  readonly isHidden: boolean;
}

const ENTITIES: Readonly<Record<string, string>> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

const unescapeXml = (text: string): string =>
  text.replace(/&(\w+|#\d{1,6}|#x[\da-f]{1,5});/gi, (whole, name: string) =>
    name.startsWith("#") ? String.fromCodePoint(Number(`0${name.slice(1)}`)) : (ENTITIES[name] ?? whole),
  );

const listSheets = (workbook: string): Sheet[] =>
  Array.from(workbook.matchAll(/[<:]sheet\s[^<]*/g), ([tag]) => ({
    name: unescapeXml(/\sname=(["'])(.*?)\1/.exec(tag)?.[2] ?? ""),
    isHidden: /\sstate=["'](hidden|veryHidden)/.test(tag),
  }));

/** The position of the sheet to read. */
function chooseSheet(sheets: readonly Sheet[], file: string, { dialect, usual, warn }: ReadOptions): number {
  const names = sheets.map(({ name }) => name);
  const find = (wanted: string): number => {
    const named = names.findIndex((name) => foldName(name) === foldName(wanted));
    return named < 0 && /^[1-9]\d*$/.test(wanted) && Number(wanted) <= names.length ? Number(wanted) - 1 : named;
  };
  if (dialect.sheet !== undefined && find(dialect.sheet) < 0)
    fail(
      "badData",
      `this workbook has no sheet ${quote(dialect.sheet)}`,
      { file },
      suggest(dialect.sheet, names, "its sheets are"),
    );
  const stated = dialect.sheet ?? usual?.sheet;
  if (stated !== undefined && find(stated) >= 0) return find(stated);
  const visible = sheets.filter(({ isHidden }) => !isHidden);
  if (visible.length > 1) {
    const help = `set \`data.sheet\` to one of ${formatList(names.map(quote), "or")}`;
    warn(
      diagnose(
        "guessed",
        `this workbook has several sheets, and the first, ${quote(visible[0].name)}, is read`,
        { file },
        help,
      ),
    );
  }
  return Math.max(0, sheets.indexOf(visible[0]));
}

/** Excel stores a time of day as a moment of its day zero, which depends on the workbook. */
const DAY_ZERO = /^(1899-12-30|1904-01-01)T/;

function formatCell(value: unknown): string {
  if (!(value instanceof Date) || Number.isNaN(value.getTime())) return cellText(value);
  // read-excel-file rounds down, so a whole second that is stored as a fraction of a day can come a millisecond short.
  const millis = value.getTime() + (value.getUTCMilliseconds() === 999 ? 1 : 0);
  const nanos = BigInt(millis) * 1_000_000n;
  const text = formatTimestamp(nanos);
  return DAY_ZERO.test(text) ? formatTime(nanos) : text.replace("T00:00:00", millis % 1000 === 0 ? "" : "$&");
}

async function readCells(stream: ByteStream, options: ReadOptions): Promise<unknown[][]> {
  const { file } = stream;
  const bytes = await stream.peek(MAX_XML_BYTES + 1);
  if (bytes.length > MAX_XML_BYTES)
    refuseZip(file, `a zip archive, or a workbook of more than ${byteSize(MAX_XML_BYTES)}`, `unpack it, or ${AS_CSV}`);
  checkEntries(bytes, file);
  try {
    const xml = unzipSync(bytes, {
      filter: ({ name }) => name === WORKBOOK || /^xl\/worksheets\/[^/]*\.xml$/.test(name),
    });
    for (const each of Object.values(xml))
      checkExtent(Buffer.from(each.buffer, each.byteOffset, each.length).toString("latin1"), file);
    const sheet = chooseSheet(listSheets(Buffer.from(xml[WORKBOOK]).toString()), file, options);
    return await readSheet(new Uint8Array(bytes).buffer, sheet + 1, { trim: false });
  } catch (error) {
    if (error instanceof MlspecError) throw error;
    const reason = error instanceof Error ? error.message : String(error);
    return fail("badData", `cannot read this workbook: ${reason}`, { file }, "save it again, or save the sheet as CSV");
  }
}

export async function* readXlsx(stream: ByteStream, options: ReadOptions): AsyncGenerator<Batch, void> {
  const cells = await readCells(stream, options);
  const place = (row: number, column = 0): Place => ({ file: stream.file, line: row + 1, column: column + 1 });
  const filled = [...cells.keys()].filter((row) => cells[row].some((value) => cellText(value) !== ""));
  if (filled.length === 0) return;
  const sample = filled
    .slice(0, SAMPLE_ROWS)
    .map((row): SampleRow => ({ cells: cells[row].map(formatCell), place: () => place(row) }));
  const { names, isNamed, skipped, indexNames } = findHeader(sample, options);
  const first = skipped > 0 ? filled[skipped - 1] + 1 : filled[0];
  const rows = options.keepsEmptyRows ? [...cells.keys()].slice(first) : filled.slice(skipped);
  const step = Math.ceil(CELLS_PER_BATCH / names.length);
  for (let start = 0; start < rows.length; start += step) {
    const chosen = rows.slice(start, start + step);
    const valueAt = (row: number, column: number): unknown => cells[chosen[row]][column];
    yield {
      format: "xlsx",
      rows: chosen.length,
      names,
      isNamed,
      indexNames,
      numbers: new Float64Array(chosen.length * names.length).map((_, i) =>
        cellNumber(valueAt(Math.floor(i / names.length), i % names.length)),
      ),
      vectors: [],
      text: (row, column) => formatCell(valueAt(row, column)),
      verbatim(row, column) {
        const value = valueAt(row, column);
        return typeof value === "string" ? value : formatCell(value);
      },
      isText: (row, column) => typeof valueAt(row, column) === "string",
      place: (row, column) => place(chosen[row], column),
    };
  }
}
