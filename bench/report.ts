// A race's samples as rows of a Markdown table.
import { median, type Race, type Sample } from "./race.js";

export const HEADER = [
  "| Work | Entrant | Median | Least to most | Over ours | Share of peak | Rest of command | Whole command | Memory | Quality |",
  "|---|---|--:|--:|--:|--:|--:|--:|--:|--:|",
].join("\n");

export function time(seconds: number): string {
  const [scale, unit] = seconds < 1e-3 ? [1e6, "µs"] : seconds < 1 ? [1e3, "ms"] : [1, "s"];
  return `${Number((seconds * scale).toPrecision(3))} ${unit}`;
}

const percent = (share: number): string => `${Math.round(100 * share)}%`;

/** `peak` is in f32 FLOP/s. Returns the rows, and a verdict if the race has a target. */
export function report(
  race: Race,
  samples: ReadonlyMap<string, readonly Sample[]>,
  peak: number,
): { rows: string[]; verdict?: string } {
  const { title, unit, unitsPerLap = 1, flops, precision, ours, peers, target } = race;
  const steady = ({ times }: Sample): number => median(times.length > 1 ? times.slice(1) : times);
  const timesOf = (name: string): number[] => (samples.get(name) ?? []).map((each) => steady(each) / unitsPerLap);
  const own = median(timesOf(ours[0].name));
  const shareOf = (seconds: number): number => (flops ?? NaN) / seconds / (precision ? peak / 2 : peak);
  const rows = [...ours, ...peers].map(({ name }, i) => {
    const times = timesOf(name);
    const runs = samples.get(name) ?? [];
    const [{ quality, isScaled, times: laps }] = runs;
    const isLapped = laps.length > 1 && !isScaled;
    const memory = median(runs.map(({ peakBytes }) => peakBytes));
    const cells = [
      i === 0 ? `${title}, ${unit}` : "",
      name,
      time(median(times)),
      `${time(Math.min(...times))} to ${time(Math.max(...times))}`,
      `${(median(times) / own).toFixed(2)}x`,
      flops ? percent(shareOf(median(times))) : "",
      isLapped ? time(median(runs.map((run) => Math.max(0, run.seconds - steady(run) * run.times.length)))) : "",
      isScaled ? "" : time(median(runs.map(({ seconds }) => seconds))),
      memory > 0 && median(runs.map(({ seconds }) => seconds)) > 0.5 ? `${Math.round(memory / 1e6)} MB` : "",
      quality?.toPrecision(4) ?? "",
    ];
    return `| ${cells.join(" | ")} |`;
  });
  if (!target) return { rows };
  // Our median against their best single run.
  const ratio = Math.min(...peers.flatMap(({ name }) => timesOf(name))) / own;
  const isMet = ratio >= target.ratio && (!target.peak || shareOf(own) >= target.peak);
  const show = (factor: number, share?: number): string =>
    `${target.ratio < 1 ? `within ${(1 / factor).toFixed(1)}` : factor.toFixed(factor === target.ratio ? 1 : 2)}x${share ? `, ${percent(share)} of peak` : ""}`;
  return {
    rows,
    verdict: `| ${title} | ${show(target.ratio, target.peak)} | ${show(ratio, target.peak && shareOf(own))} | ${isMet ? "met" : "missed"} |`,
  };
}
