// npm run bench -- [--repeat n] [names]. A name picks every race that starts with it.
import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { peakMeter } from "./peak.js";
import { sample, type Sample } from "./race.js";
import { RACES } from "./races.js";
import { HEADER, report } from "./report.js";

const { values, positionals } = parseArgs({
  options: { repeat: { type: "string", default: "3" } },
  allowPositionals: true,
});
const chosen = Object.keys(RACES).filter(
  (name) => positionals.length === 0 || positionals.some((start) => name.startsWith(start)),
);
if (chosen.length === 0) throw new Error(`the races are ${Object.keys(RACES).join(", ")}`);

const measurePeak = await peakMeter();
const cores = availableParallelism();
const verdicts: string[] = [];
const peaks: number[] = [];
console.log(HEADER);
for (const name of chosen) {
  const race = await RACES[name]();
  const entrants = [...race.ours, ...race.peers];
  const samples = new Map(entrants.map((entrant): [string, Sample[]] => [entrant.name, []]));
  const own: number[] = [];
  // Short commands vary most, and cost least to repeat.
  for (let round = 0; round < Number(values.repeat) * (name.startsWith("start") ? 5 : 1); round++) {
    if (race.flops) own.push(measurePeak(cores), measurePeak(cores));
    for (const entrant of entrants) samples.get(entrant.name)?.push(await sample(entrant));
  }
  peaks.push(...own);
  const { rows, verdict } = report(race, samples, Math.max(...own));
  console.log(rows.join("\n"));
  if (verdict) verdicts.push(verdict);
}
console.log(["", "| Work | Target | Measured | |", "|---|---|---|---|", ...verdicts].join("\n"));
const range =
  peaks.length > 0
    ? `; FMA peak ${Math.round(Math.min(...peaks) / 1e9)} to ${Math.round(Math.max(...peaks) / 1e9)} GFLOP/s`
    : "";
console.log(`\n${cores} cores of ${cpus()[0].model}, Node ${process.versions.node}${range}`);
