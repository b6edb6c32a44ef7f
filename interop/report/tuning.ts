// One page about a search.
import { count, groupDigits } from "../../grammar/diagnostics/wording.js";
import type { TuningReport } from "../../runtime/tuning/result.js";
import { html, type Html } from "./html.js";
import { figure } from "./rows.js";
import { renderDocument, section, table } from "./shell.js";
import {
  describeDimension,
  describeGoal,
  describeSearch,
  describeStatus,
  rankTrials,
  showValue,
  trialRows,
} from "./trials.js";
import { drawSearch, MAX_DRAWN_TRIALS } from "./tuning-charts.js";

const GRID = "display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 320px), 1fr)); gap: 0 16px";

function winnerSection({ best, metric, dimensions }: TuningReport): Html {
  const rows = dimensions.map((each) => [each.name, showValue(best.values[each.name]), describeDimension(each)]);
  const score = best.score === null ? "no score" : `${metric} ${figure(best.score)}`;
  return section(
    `The winner: trial ${best.number}, with ${score}`,
    table([["setting", "value", "searched"], ...rows], "l", Infinity),
    best.status !== "complete" && html`<p>No trial got its full training. This one was ${describeStatus(best)}.</p>`,
    html`<p>It was chosen for this score, so expect a somewhat worse one on new rows.</p>`,
  );
}

function trialsSection(report: TuningReport): Html {
  const [names, ...rows] = trialRows(report, rankTrials(report));
  // So that many settings fit side by side, a name may break after a dot. A cell stays on one line.
  const header = names.map((name) => name.replaceAll(".", ".\u200b"));
  const cells = rows.map((row) => row.map((cell) => cell.replaceAll(" ", "\u00a0")));
  return section("Trials, the best first", html`<div class="long">${table([header, ...cells], "r")}</div>`);
}

function failuresSection({ trials }: TuningReport): Html | false {
  const rows = trials
    .filter(({ status }) => status === "failed")
    .map(({ number, reason }) => [String(number), reason ?? ""]);
  return (
    rows.length > 0 &&
    section("Failed trials", html`<div class="long">${table([["trial", "reason"], ...rows], "rl")}</div>`)
  );
}

export function renderTuningPage(report: TuningReport): string {
  const { dimensions, trials, backend, target, threads } = report;
  const { time, settings, legend } = drawSearch(report);
  const figures = settings.map(
    (chart, i) =>
      html`<div>
        <h3 style="overflow-wrap: anywhere">${dimensions[i].name}</h3>
        ${chart}
      </div>`,
  );
  const thinned =
    trials.length > MAX_DRAWN_TRIALS &&
    html`<p>
      The charts have an even sample of the ${groupDigits(trials.length)} trials, and each that was the best so far.
    </p>`;
  return renderDocument(
    "An mlspec search",
    html`<h1>A search of ${count(dimensions.length, "setting")}</h1>
      <p>
        For ${describeGoal(report).replaceAll("`", "")}, on ${backend === "wasm" ? backend : target} with
        ${count(threads, "thread")}.
      </p>
      <p>${describeSearch(report)}.</p>
      ${winnerSection(report)} ${section("Score against time", time, legend, thinned)}
      ${section("Score against each setting", html`<div style="${GRID}">${figures}</div>`)} ${trialsSection(report)}
      ${failuresSection(report)}`,
  );
}
