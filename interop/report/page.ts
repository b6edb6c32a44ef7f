// One page about a training run.
import type { Explanation } from "../../compiler/plan/explain.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { count, formatList, groupDigits } from "../../grammar/diagnostics/wording.js";
import type { FittedModel } from "../../runtime/inference/model.js";
import type { RunOptions } from "../../runtime/options.js";
import { iterationUnit } from "../../runtime/solvers/monitor.js";
import { findLeader, type Report, type TrainingResult } from "../../runtime/training/report.js";
import { confusionChart, lossChart, MAX_MATRIX_CLASSES, scatterChart } from "./charts.js";
import { heldOutSections } from "./held-out.js";
import { html, type Html } from "./html.js";
import {
  classRows,
  describeWeighting,
  duration,
  figure,
  hasBranches,
  kernelRows,
  LAYER_ALIGNMENT,
  layerRows,
  listMeasuredSets,
  metricRows,
} from "./rows.js";
import { renderDocument, section, table } from "./shell.js";
import { describeSplit } from "./split.js";
import { BLEND_ALIGNMENT, blendRows, describeMembers, groupNetworks, nameVariants } from "./variants.js";

function outcome({ report, pairs }: TrainingResult): Html {
  const { name, metrics } = listMeasuredSets(report).at(-1) ?? bug("no metrics");
  const set = `the ${name.replaceAll(" ", "-")} set`;
  if (!("classes" in metrics))
    return section(`Predicted against actual, on ${count(pairs.length, "row")} of ${set}`, scatterChart(pairs));
  const { classes, confusion } = metrics;
  if (!confusion || classes.length > MAX_MATRIX_CLASSES)
    return section(`Classes of ${set}`, table(classRows(metrics), "lr"));
  return section(
    `Confusion matrix of ${set}`,
    confusionChart(
      classes.map(({ label }) => label),
      confusion,
    ),
  );
}

function dataSection({ report: { data, split }, warnings }: TrainingResult): Html {
  const columns = data.columns.map(({ name, type, inputs, levels, missing }) => [
    name,
    levels === undefined ? type : `${type}, as an index of ${count(levels, "level")}`,
    groupDigits(inputs),
    groupDigits(missing),
  ]);
  const label =
    data.task === "regression"
      ? "a quantity"
      : formatList(data.classes.map(({ name, rows }) => `${name} (${groupDigits(rows)})`));
  const weighting = describeWeighting(data);
  return section(
    "Data",
    html`<p>${data.file} (${data.format}), ${count(data.rows, "row")}. The label is ${data.label}: ${label}.</p>`,
    html`<p>The rows were split ${describeSplit({ split })}.</p>`,
    ...(weighting ? [html`<p>Weights: ${weighting}.</p>`] : []),
    html`<div class="long">${table([["column", "type", "inputs", "missing"], ...columns], "llr")}</div>`,
    html`${warnings.map(({ code, message }) => html`<p>Warning ${code}: ${message}</p>`)}`,
  );
}

/** Every layer is shown, since the total comes last. */
function networkSection(explanation: Explanation): Html {
  const { input, members } = explanation;
  const networks = groupNetworks(explanation).map(
    ({ variants, layers }) =>
      html`${members && html`<h3>A member${members.variants.length > 1 && ` of ${nameVariants(variants)}`}</h3>`}
      ${table(layerRows({ input, layers }), LAYER_ALIGNMENT, Infinity)}`,
  );
  return section("Network", ...networks);
}

function membersSection({ members = [], folds, optimizer }: Report): Html {
  const header = ["variant", "fold", `${iterationUnit(optimizer)}s`, "best", "validation loss", "weight", "time"];
  const rows = members.map(({ variant, fold, iterations, stopped, validation_loss: loss, weight, seconds }) => [
    String(variant + 1),
    !folds ? "-" : fold < folds ? String(fold + 1) : "all rows",
    groupDigits(iterations),
    stopped.best === undefined ? "-" : groupDigits(stopped.best),
    Number.isNaN(loss) ? "-" : figure(loss),
    weight > 0 ? weight.toFixed(3) : "-",
    duration(seconds),
  ]);
  return section("Members", html`<div class="long">${table([header, ...rows], "llr", Infinity)}</div>`);
}

function headline({ report, explanation: { loss } }: TrainingResult): string {
  const { history, members, optimizer, stopped, backend, target, engine } = report;
  const time = duration((members ?? history).reduce((sum: number, { seconds }) => sum + seconds, 0));
  const place = `on ${backend === "wasm" ? backend : target} with the ${engine} engine`;
  return members
    ? `Trained ${describeMembers(report)}. They took ${time} in all on the ${loss} loss, ${place}.`
    : `${count(history.length, iterationUnit(optimizer))} of ${optimizer} on the ${loss} loss in ${time}, ${place}: ${stopped.message}.`;
}

/** A blend's history is one member's. */
function lossTitle({ members, variants, folds }: Report): string {
  if (!members) return "Loss";
  const { variant, fold } = findLeader(members);
  const names = [
    ...(variants ? [`variant ${variant + 1}`] : []),
    ...(folds ? [fold < folds ? `fold ${fold + 1}` : "a member on all rows"] : []),
  ];
  return `Loss of ${names.join(", ")}`;
}

/** `options` are for the kernels that measure the importances and the calibration. */
export async function renderPage(
  trained: TrainingResult & { readonly model: FittedModel },
  options: RunOptions = {},
): Promise<string> {
  const { report, explanation } = trained;
  const { history, optimizer, variants, members } = report;
  const loss = history.length > 0 && section(lossTitle(report), lossChart(history, iterationUnit(optimizer)));
  const kernels = explanation.programs
    .filter((program) => program.kernels.length > 0)
    .map(
      (program) =>
        html`<h3>${program.name}</h3>
          ${table([["", "kind", "shape", "fused"], ...kernelRows(program)], "l")}`,
    );
  // With branches, the table of layers needs the page's whole width.
  const isWide = groupNetworks(explanation).some(({ layers }) => hasBranches(layers));
  const name = explanation.model ?? "model";
  return renderDocument(
    `${name}: an mlspec report`,
    html`<h1>${name}</h1>
      <p>${headline(trained)}</p>
      ${section("Metrics", table(metricRows(listMeasuredSets(report)), "lr"))}
      ${variants !== undefined && section("Variants", table(blendRows(report, explanation), BLEND_ALIGNMENT))}
      <div class="pair">${loss}${outcome(trained)}</div>
      <div class="pair">${await heldOutSections(trained.model, trained.heldOut, options)}</div>
      <div class="${isWide ? "" : "pair"}">${networkSection(explanation)}${dataSection(trained)}</div>
      ${members && membersSection(report)}
      ${section(variants ? `Fused kernels of variant ${(explanation.members?.shown ?? 0) + 1}` : "Fused kernels", ...kernels)}`,
  );
}
