// Formats that mlspec does not read, recognized by their first bytes so that the error can say how to convert them.
import { fail } from "../../grammar/diagnostics/diagnostic.js";

/** How much of a file's start is looked at: enough to get past an ARFF file's opening comments. */
export const SNIFFED_BYTES = 1 << 14;

const UNPACK = "unpack it; gzip is read directly";
const viaPandas = (reader: string): string => `convert it: \`pandas.${reader}(file).to_parquet("data.parquet")\``;

/** The patterns are for the bytes read as Latin-1. */
/* eslint-disable no-control-regex */
const FOREIGN_FORMATS: readonly [start: RegExp, what: string, help: string][] = [
  [
    /^\xd0\xcf\x11\xe0/,
    "an old Excel workbook (.xls), or one with a password",
    "save it as .xlsx without a password, or as CSV",
  ],
  [/^BZh[1-9](1AY&SY|\x17rE8P)/, "compressed with bzip2", UNPACK],
  [/^\xfd7zXZ/, "compressed with xz", UNPACK],
  [/^\x28\xb5\x2f\xfd/, "compressed with zstd", UNPACK],
  [/^\x04\x22\x4d\x18/, "compressed with LZ4", UNPACK],
  [/^(\xff\x06\0\0sNaPpY|\x82SNAPPY\0)/, "compressed with Snappy", UNPACK],
  [/^7z\xbc\xaf\x27\x1c/, "a 7-Zip archive", UNPACK],
  [/^Rar!\x1a\x07/, "a RAR archive", UNPACK],
  [/^[^]{257}ustar(\0| {2}\0)/, "a tar archive", "unpack it, and name the file or the folder of parts that it holds"],
  [/^(ARROW1\0\0|FEA1[^]{0,4}\0)/, "an Arrow (Feather) file", viaPandas("read_feather")],
  [/^\xff{4}[^]{2}\0\0/, "an Arrow stream", "write it as Parquet, with `pyarrow.parquet.write_table`"],
  [/^ORC[\0-\x08\x0b\x0e-\x1f\x80-\xff]|^ORC[^]{0,60}\0/, "an ORC file", viaPandas("read_orc")],
  [/^Obj\x01/, "an Avro file", "write it as Parquet, as with Spark's `frame.write.parquet`"],
  [/^PARE[^]{0,60}\0/, "an encrypted Parquet file", "write it without encryption"],
  [/^\x89HDF\r\n/, "an HDF5 file", viaPandas("read_hdf")],
  [/^SQLite format 3\0/, "an SQLite database", 'export a table: `sqlite3 -header -csv file "select * from t"`'],
  [/^\x80[\x02-\x05]/, "a Python pickle", `if you trust it, ${viaPandas("read_pickle")}`],
  [
    /^(RD[AX][23]\n|X\n\0\0\0[\x02\x03])/,
    "a file of R's own (.rds or .RData)",
    "in R, write the table with `write.csv`",
  ],
  [/^(<stata_dta>|[n-s][\x01\x02]\x01\0)/, "a Stata file", viaPandas("read_stata")],
  [/^\$FL[23]@/, "an SPSS file", viaPandas("read_spss")],
  [/^\0{12}\xc2\xea\x81\x60/, "a SAS file", viaPandas("read_sas")],
  [/^MATLAB \d\.\d MAT-file/, "a MATLAB file", "in MATLAB, write it with `writetable` or `writematrix`"],
  [/^%PDF-\d/, "a PDF document", "copy its table into a CSV file"],
  [/^(\x89PNG|\xff\xd8\xff|GIF8[79]a)/, "a picture", "put the pixels of all pictures in one .npy file"],
  [/^version https:\/\/git-lfs/, "a Git LFS pointer, not the data", "run `git lfs pull`"],
  [/^(\xef\xbb\xbf)?\s*<(!DOCTYPE|html[\s>])/i, "a web page", "download the raw file"],
  [/^(\xef\xbb\xbf)?<\?xml\s/, "XML", viaPandas("read_xml")],
  [
    /^(\xef\xbb\xbf)?(\s*%.*[\r\n])*\s*@relation\s/i,
    "ARFF, Weka's format",
    "keep the lines after `@data` as CSV, under a header of the `@attribute` names",
  ],
];
/* eslint-enable no-control-regex */

export function refuseForeign(head: Buffer, file: string): void {
  const text = head.toString("latin1");
  const found = FOREIGN_FORMATS.find(([start]) => start.test(text));
  if (found) fail("badData", `this file is ${found[1]}`, { file }, found[2]);
}
