// Runs races and prints their tables. Entrants take turns, so that a change in the machine's speed meets them all.
//   npm run bench -- [--repeat n] [names]. A name picks every race that starts with it.
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { ACCURACY_RACES, runAccuracyRaces } from "./accuracy.js";
import { BROWSER_RACES, runBrowserRaces } from "./browser.js";
import { buildPeakMeter } from "./peak.js";
import { checkEqualThreads, CORES, runEntrant, type Entrant, type Sample } from "./race.js";
import { RACES } from "./races.js";
import { HEADERS, reportRace } from "./report.js";
import { runTableRaces, TABLE_RACES } from "./tables.js";
import { runTuningRaces, TUNING_RACES } from "./tune.js";

/** Gives the FMA peaks that were measured along the way. */
async function runSpeedRaces(races: readonly string[], repeat: number): Promise<number[]> {
  const measurePeak = await buildPeakMeter();
  const verdicts: string[] = [];
  const summaries: string[] = [];
  const allPeaks: number[] = [];
  console.log(HEADERS.entrants.join("\n"));
  for (const name of races) {
    const race = await RACES[name]();
    checkEqualThreads(race);
    const samples = new Map<Entrant, Sample[]>([...race.ours, ...race.peers].map((entrant) => [entrant, []]));
    const peaks: number[] = [];
    // Short commands vary most, and cost least to repeat.
    for (let round = 0; round < repeat * (name.startsWith("start") ? 5 : 1); round++) {
      if (race.flops) peaks.push(measurePeak(CORES), measurePeak(CORES));
      for (const [entrant, runs] of samples) runs.push(await runEntrant(entrant));
    }
    allPeaks.push(...peaks);
    const { entrants, verdict, summary } = reportRace(race, samples, Math.max(...peaks));
    console.log(entrants.join("\n"));
    if (verdict) verdicts.push(verdict);
    summaries.push(summary);
  }
  console.log(["", ...HEADERS.verdicts, ...verdicts, "", ...HEADERS.summary, ...summaries].join("\n"));
  return allPeaks;
}

const { values, positionals } = parseArgs({
  options: { repeat: { type: "string" } },
  allowPositionals: true,
});
const names = [
  ...Object.keys(RACES),
  ...Object.keys(ACCURACY_RACES),
  ...TABLE_RACES,
  ...TUNING_RACES,
  ...BROWSER_RACES,
];
const unknown = positionals.find((start) => !names.some((name) => name.startsWith(start)));
if (unknown !== undefined) throw new Error(`no race starts with "${unknown}": the races are ${names.join(", ")}`);
const chosen = names.filter((name) => positionals.length === 0 || positionals.some((start) => name.startsWith(start)));
const askedRepeat = values.repeat === undefined ? undefined : Number(values.repeat);
if (askedRepeat !== undefined && (!Number.isInteger(askedRepeat) || askedRepeat < 1))
  throw new Error("--repeat takes a whole number, 1 or more");

const speedRaces = chosen.filter((name) => name in RACES);
const tableRaces = chosen.filter((name) => TABLE_RACES.includes(name));
const allPeaks = speedRaces.length > 0 ? await runSpeedRaces(speedRaces, askedRepeat ?? 3) : [];
const accuracyRaces = chosen.filter((name) => name in ACCURACY_RACES);
if (accuracyRaces.length > 0) await runAccuracyRaces(accuracyRaces);
if (speedRaces.length + accuracyRaces.length > 0 && tableRaces.length > 0) console.log();
// Once is enough for the errors, since every entrant is seeded.
if (tableRaces.length > 0) await runTableRaces(tableRaces, askedRepeat ?? 1);
const tuningRaces = chosen.filter((name) => TUNING_RACES.includes(name));
const browserRaces = chosen.filter((name) => BROWSER_RACES.includes(name));
if (chosen.length > tuningRaces.length + browserRaces.length && tuningRaces.length > 0) console.log();
if (tuningRaces.length > 0) await runTuningRaces(tuningRaces, askedRepeat ?? 1);
if (chosen.length > browserRaces.length && browserRaces.length > 0) console.log();
// A visit is short, and varies much.
if (browserRaces.length > 0) await runBrowserRaces(browserRaces, 3 * (askedRepeat ?? 3));
const peakRange =
  allPeaks.length > 0
    ? `; FMA peak ${Math.round(Math.min(...allPeaks) / 1e9)} to ${Math.round(Math.max(...allPeaks) / 1e9)} GFLOP/s`
    : "";
console.log(`\n${CORES} cores of ${cpus()[0].model}, Node ${process.versions.node}${peakRange}`);
