// Partitioned data for both engines' tests.
import { resolve } from "node:path";
import { tableLines } from "../support/cluster.js";
import { file, folder } from "../support/files.js";

export const DELTA_TABLE = resolve("test/fixtures/delta/sales");
export const DELTA_SETTINGS = ["data.holdout=0", "features.category=[shop]"];

/** The label and the town are keys. One part is large enough to be cut into pieces. */
export function hiveFolder() {
  const root = folder();
  const [header, ...rows] = tableLines().map((line) => line.split(",").toSpliced(2, 1).slice(0, -1).join());
  const write = (name, some) => file(`${name}/part-0.csv`, [header, ...some].join("\n"), root);
  write("_town=Ayr%2C [N]/label=high", rows.slice(0, 300));
  write("_town=Bath/label=low", rows.slice(600));
  write("_town=__HIVE_DEFAULT_PARTITION__/label=mid", rows.slice(300, 600));
  write("_temporary/0", rows.slice(0, 5));
  return root;
}
