// A line search for the strong Wolfe conditions (Nocedal and Wright, algorithms 3.5 and 3.6), with Spark's
// constants, so that L-BFGS takes Spark's steps.

export interface Probe {
  readonly step: number;
  readonly value: number;
  readonly slope: number;
}

const SUFFICIENT_DECREASE = 1e-4;
const CURVATURE = 0.9;
const GROWTH = 1.5;
const MAX_PROBES = 10;
/** On a plateau ten growths fall short, and Spark gives up there. The last try may grow the step ten million times. */
const MAX_PROBES_IN_LAST_TRY = 40;

/** The minimum of the cubic through two probes, kept to the middle 80% of the way between them. */
function interpolate(a: Probe, b: Probe): number {
  const [left, right] = a.step < b.step ? [a, b] : [b, a];
  const width = right.step - left.step;
  const bend = left.slope + right.slope - (3 * (right.value - left.value)) / width;
  const root = Math.sqrt(bend * bend - left.slope * right.slope);
  const step = right.step - (width * (right.slope + root - bend)) / (right.slope - left.slope + 2 * root);
  return Number.isNaN(step)
    ? left.step + width / 2
    : Math.min(Math.max(step, left.step + 0.1 * width), left.step + 0.9 * width);
}

/** Returns the accepted probe, which is always the last one made, or undefined if no step meets the conditions. */
export async function searchLine(
  start: Probe,
  first: number,
  probe: (step: number) => Promise<Probe>,
  isLastTry = false,
): Promise<Probe | undefined> {
  if (!(start.slope < 0)) return undefined;
  const descends = ({ step, value }: Probe): boolean => value <= start.value + SUFFICIENT_DECREASE * step * start.slope;
  const isFlat = ({ slope }: Probe): boolean => Math.abs(slope) <= CURVATURE * Math.abs(start.slope);

  async function zoom(lowest: Probe, other: Probe): Promise<Probe | undefined> {
    let low = lowest;
    let high = other;
    for (let i = 0; i < MAX_PROBES; i++) {
      const next = await probe(interpolate(low, high));
      if (!descends(next) || next.value >= low.value) high = next;
      else if (isFlat(next)) return next;
      else {
        if (next.slope * (high.step - low.step) >= 0) high = low;
        low = next;
      }
    }
    return undefined;
  }

  let low = start;
  let step = first;
  for (let i = 0; i < (isLastTry ? MAX_PROBES_IN_LAST_TRY : MAX_PROBES); i++) {
    const next = await probe(step);
    if (!Number.isFinite(next.value)) step /= 2;
    else if (!descends(next) || (i > 0 && next.value >= low.value)) return zoom(low, next);
    else if (isFlat(next)) return next;
    else if (next.slope >= 0) return zoom(next, low);
    else {
      low = next;
      step *= GROWTH;
    }
  }
  return undefined;
}
