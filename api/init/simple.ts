// Writes a spec with one plain network, on the columns that are numbers, small categories or vectors.
import { ORDER_NAMES } from "../../data/features/columns/date-checks.js";
import { describeSavedIndex } from "../../data/features/columns/saved-index.js";
import { guessDateOrder } from "../../data/features/detect/date-order.js";
import { findFlaw } from "../../data/features/detect/kinds.js";
import { collect } from "../../data/features/prepare/collect.js";
import { isPhantomColumn, trainingOptions } from "../../data/features/prepare/prepare.js";
import { MAX_DENSITY } from "../../data/features/prepare/sparse.js";
import { dataName } from "../../data/read.js";
import { formatList } from "../../grammar/diagnostics/wording.js";
import { prepareData } from "../../runtime/training/data.js";
import { recommendModel, toComment } from "../../runtime/training/recipe.js";
import { describeGoal, formatLines, guessTask, parseLines, quoteList, writeHead, type Request } from "./request.js";

export async function writeSimpleSpec(request: Request): Promise<string> {
  const { data, file, settings, warn } = request;
  const bare = await parseLines(["network { dense(1) }"], file, settings);
  const name = dataName(data);
  const collection = await collect(
    { ...bare, at: () => ({ file: name }) },
    data,
    trainingOptions(bare.spec, () => {}),
  );
  const flaws = collection.cells.flatMap((column) => {
    const flaw = isPhantomColumn(collection, column) ? undefined : findFlaw(column, name);
    return flaw ? { name: column.name, flaw } : [];
  });
  flaws.unshift(...collection.indexes.map((index) => ({ name: index, flaw: describeSavedIndex(index) })));
  const task = bare.spec.data.task ?? guessTask(collection.label);
  const [vector] = collection.columns.length === 1 ? collection.vectors : [];
  const isImage = vector?.shape?.length === 3 && Math.min(vector.shape[0], vector.shape[1]) >= 4;
  const isSparse = vector?.isSparse && vector.entries <= MAX_DENSITY * collection.label.rows * (vector.highest + 1);
  const scale =
    collection.vectors.length === 0 || isSparse ? undefined : isImage && vector.isWhole ? "divide(255)" : "standard";

  const left = flaws.map((each) => each.name);
  const isUnwritable = flaws.some((each) => each.name.includes("\n"));
  const kept = collection.columns.map((column) => column.name).filter((each) => !left.includes(each));
  // The DSL cannot write a name with a line end, so the columns to keep are listed instead.
  const choice = isUnwritable ? `columns = ${quoteList(kept)}` : `ignore = ${quoteList(left)}`;
  const ignored = flaws.length > 0 ? [...flaws.map(({ flaw }) => toComment(flaw)), choice] : [];
  const times = collection.splitColumn?.dates;
  const order = times?.first.either && !times.shownOrder && guessDateOrder(times, []);
  const dated = order ? [`date_order = ${order} ${toComment(`a guess: ${ORDER_NAMES[order]}`)}`] : [];
  const inputs = [...ignored, ...dated, ...(scale ? [`scale = ${scale}`] : [])];
  const head = [...writeHead(request, task), ...(inputs.length > 0 ? ["features {", ...inputs, "}"] : [])];
  const probe = await parseLines(
    [...head, `network { ${isImage ? "maxpool(1); flatten; " : ""}dense(outputs) }`],
    file,
  );
  const { profile, summary } = await prepareData(probe, { data, onWarning: warn });
  const kinds = (["numeric", "category", "vector"] as const).flatMap((type) => {
    const names = summary.columns.filter((column) => column.type === type).map((column) => column.name);
    return names.length > 0 ? toComment(`${type}: ${formatList(names)}`) : [];
  });
  const goal = describeGoal(summary.label, profile, summary.rows);
  return formatLines([goal, ...kinds, ...head, ...recommendModel(profile, isImage)], file);
}
