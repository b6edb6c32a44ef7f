// Writes a first spec for some data.
import { fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import type { DataSource } from "../../grammar/schema/vocabulary.js";
import { quoteString, type Request } from "./request.js";
import { writeSimpleSpec } from "./simple.js";
import { writeTableSpec } from "./table.js";

export interface InitOptions {
  /** Default: the column named `label`. */
  readonly label?: string;
  /** Where the spec will be saved. Its extension decides between the DSL and YAML. */
  readonly file?: string;
  /** How to read the data, as in `data.separator=";"`; or `data.task`, `data.group` or `data.time`. */
  readonly set?: readonly string[];
  /** One plain network for a table too, which leaves out dates, free text and categories of many levels. */
  readonly simple?: boolean;
  readonly onWarning?: (warning: Diagnostic) => void;
}

/** The text of a spec that is fitted to the data, and trains as it stands. */
export async function init(
  data: DataSource,
  { label, file = "model.mlspec", set = [], simple = false, onWarning }: InitOptions = {},
): Promise<string> {
  const settings = [...(label === undefined ? [] : [`data.label=${quoteString(label)}`]), ...set];
  const strange = settings.find((text) => !/^\s*data\.(?!train|test|holdout)/.test(text));
  if (strange)
    fail(
      "badOption",
      `init does not take ${quote(strange)}`,
      undefined,
      "it takes how to read the data, and `data.task`; set the rest in the spec",
    );
  const request: Request = { data, file, settings, warn: (warning) => onWarning?.(warning) };
  const text = simple || typeof data !== "string" ? undefined : await writeTableSpec(request);
  return text ?? writeSimpleSpec(request);
}
