// What `train` says while it works: a bar on a terminal, plain lines elsewhere.
import type { ColumnSummary } from "../../data/features/prepare/prepared-data.js";
import { byteSize, count, formatList, groupDigits } from "../../grammar/diagnostics/wording.js";
import { describeWeighting, duration, figure } from "../../interop/report/rows.js";
import { describeSplit } from "../../interop/report/split.js";
import { describeJob } from "../../interop/report/variants.js";
import { iterationUnit, type Progress } from "../../runtime/solvers/monitor.js";
import type { HistoryEntry } from "../../runtime/solvers/snapshot.js";
import type { TrainingOptions } from "../../runtime/training/options.js";
import type { Setup } from "../../runtime/training/report.js";
import { isTerminal, note, status } from "./output.js";
import { stripControls } from "./tables.js";

const BAR_WIDTH = 16;
/** Without a terminal, progress is logged about this many times in a run. */
export const LOGGED_LINES = 10;
/** A slow run is also logged whenever this long has passed without a line. */
export const LOGGED_SECONDS = 10;

export function bar(fraction: number): string {
  const filled = Math.round(fraction * BAR_WIDTH);
  return "█".repeat(filled) + "░".repeat(BAR_WIDTH - filled);
}

export const describeTimeLeft = (seconds: number): string =>
  `${duration(Math.max(1, Math.ceil(seconds))).replace(".0", "")} left`;

function describePace({ loss, rowsPerSecond, secondsLeft }: Progress): string {
  const pace = `${groupDigits(Math.round(Number(rowsPerSecond.toPrecision(3))))} rows/s`;
  return `loss ${figure(loss)}  ${pace}  ${describeTimeLeft(secondsLeft)}`;
}

/** `prefix` says what the line counts. */
export const progressLine = (progress: Progress, prefix = ""): string =>
  `${bar(progress.fraction)} ${prefix}${progress.iteration}/${progress.iterations}  ${describePace(progress)}`;

function describeColumn({ name, type, inputs, levels, missing }: ColumnSummary): string {
  const hasValues = type === "category" || type === "vector";
  const details = [
    ...(hasValues ? [levels === undefined ? count(inputs, "value") : `${count(levels, "value")}, indexed`] : []),
    ...(missing > 0 ? [`${groupDigits(missing)} missing`] : []),
  ];
  return details.length > 0 ? `${name} (${details.join(", ")})` : name;
}

function setupLines({
  data,
  rows,
  features,
  parameters,
  backend,
  target,
  precision,
  threads,
  engine,
  partitions,
  workers,
  folds,
  variants,
  split,
}: Setup): string[] {
  const classes = formatList(data.classes.map(({ name, rows }) => `${name} (${groupDigits(rows)})`));
  const columns = (["numeric", "category", "date", "text", "vector"] as const).flatMap((type) => {
    // Columns with missing values come first, so that shortening a long list does not hide them.
    const found = data.columns.filter((column) => column.type === type);
    const ordered = found.length > 16 ? found.toSorted((a, b) => b.missing - a.missing) : found;
    return found.length > 0 ? `${type.padEnd(9)} ${formatList(ordered.map(describeColumn))}` : [];
  });
  const weighting = describeWeighting(data);
  const job = describeJob({ folds, variants, split });
  return [
    `data      ${data.file} (${data.format}): ${count(rows.train, "row")} to train on, ${rows.validation ? `${groupDigits(rows.validation)} to validate, ` : ""}${groupDigits(rows.test)} to test`,
    ...(split.by === "random" ? [] : [`split     ${describeSplit({ split })}`]),
    ...columns,
    `label     ${data.label}: ${data.task === "regression" ? "a quantity" : classes}`,
    ...(weighting ? [`weights   ${weighting}`] : []),
    ...(job ? [`members   ${job}`] : []),
    `model     ${count(features, "input")}, ${variants ? "up to " : ""}${count(parameters, "parameter")}, on ${backend === "wasm" ? backend : `${backend} (${target}${precision === "bf16" ? ", bf16" : ""})`} with ${count(threads, "thread")}`,
    ...(engine === "local"
      ? []
      : [`${engine.padEnd(9)} ${count(partitions, "partition")} on ${count(workers, "worker")}`]),
  ];
}

export function createProgressListeners(): Pick<TrainingOptions, "onRead" | "onStart" | "onProgress" | "onIteration"> {
  const start = performance.now();
  let lastLine = start;
  let unit = "";
  let hasMembers = false;
  let milestone = 0;
  const log = (line: string): void => {
    note(line);
    lastLine = performance.now();
  };
  const isDue = (): boolean => performance.now() - lastLine > LOGGED_SECONDS * 1000;
  return {
    onRead(bytes, size) {
      const line = `reading ${byteSize(bytes)}${size ? ` of ${byteSize(size)}` : ""}`;
      if (isTerminal && performance.now() - start > 500) status(size ? `${bar(bytes / size)} ${line}` : line);
      else if (isDue()) log(line);
    },
    onStart(setup) {
      unit = iterationUnit(setup.optimizer);
      hasMembers = setup.folds !== undefined || setup.variants !== undefined;
      setupLines(setup).map(stripControls).forEach(log);
    },
    onProgress(progress) {
      status(progressLine(progress, hasMembers ? "member " : ""));
      const { iteration, iterations, fraction } = progress;
      const reached = Math.floor(fraction * LOGGED_LINES);
      // The summary follows the last member at once, and stands for the last line.
      if (!hasMembers || isTerminal || fraction === 1 || (reached === milestone && !isDue())) return;
      milestone = reached;
      log(`member ${iteration}/${iterations}  ${Math.floor(100 * fraction)}%  ${describePace(progress)}`);
    },
    onIteration({ iteration, loss, validation_loss: validation, gap, seconds }: HistoryEntry, iterations) {
      if (hasMembers) return;
      const isMilestone = iteration % Math.ceil(iterations / LOGGED_LINES) === 0;
      if (iteration === iterations || (!isTerminal && (isMilestone || isDue()))) {
        const figures = Object.entries({ loss, validation, gap }).flatMap(([name, value]) =>
          value === undefined ? [] : `${name} ${figure(value)}`,
        );
        log([`${unit} ${iteration}/${iterations}`, ...figures, duration(seconds)].join("  "));
      }
    },
  };
}
