// Hive's partitioning, in which a folder named `key=value` gives a column to the parts below it.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../../grammar/diagnostics/wording.js";
import { foldName } from "../../batch.js";
import { displayPathOrUrl, type Entry } from "../../io/filesystem.js";
import type { Part, PartitionKey } from "./part.js";

const NULL_VALUE = "__HIVE_DEFAULT_PARTITION__";

/** Arrow escapes UTF-8 bytes and Hive single characters. A `%` that starts no escape stands for itself. */
const decodeEscapes = (text: string): string =>
  text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return Buffer.from(escapes.replaceAll("%", ""), "hex").toString("latin1");
    }
  });

export const isKeyFolder = ({ name, isFolder }: Entry): boolean => isFolder && name.indexOf("=") > 0;

/** The keys of the parts in a folder, given the keys of the folders above it. Precondition: `isKeyFolder(folder)`. */
export function addKey(above: readonly PartitionKey[], folder: Entry): PartitionKey[] {
  const equals = folder.name.indexOf("=");
  const name = decodeEscapes(folder.name.slice(0, equals)).normalize("NFC");
  const value = decodeEscapes(folder.name.slice(equals + 1));
  // This also ends a loop of symbolic links, which must come to the same name again.
  if (above.some((key) => foldName(key.name) === foldName(name))) {
    fail(
      "badData",
      `the key ${quote(name)} comes twice in this path`,
      { file: displayPathOrUrl(folder.path) },
      "rename one of the folders; if a link leads back to a folder above it, remove the link",
    );
  }
  return [...above, { name, value: value === NULL_VALUE ? "" : value, isText: false }];
}

export function checkSameKeys(parts: readonly Part[]): void {
  const namesOf = ({ keys = [] }: Part): string[] => keys.map(({ name }) => name);
  const describe = (part: Part): string =>
    part.keys?.length ? `is partitioned by ${formatList(namesOf(part).map(quote))}` : "is not partitioned";
  const [first] = parts;
  const other = parts.find((part) => namesOf(part).join("\0") !== namesOf(first).join("\0"));
  if (other) {
    fail(
      "badData",
      `this part ${describe(other)}, but ${displayPathOrUrl(first.path)} ${describe(first)}`,
      { file: displayPathOrUrl(other.path) },
      "every part must lie under the same keys, as one `partitionBy` writes them: move out what does not belong",
    );
  }
}
