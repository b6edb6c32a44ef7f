// Makes a plan read its constants from the arena, so that plans which differ only in a rate of dropout, a decay or a
// function's argument run the same code. Fusion is done by now, so no kernel computes anything else than before.
import { plainView } from "../graph/view.js";
import { ALIGNMENT, mapValues, roundUp, type Buffer, type Plan, type Value } from "./plan.js";

const SCALAR = plainView([1, 1]);

/** Whole numbers stay: they are sizes, or the zeros and ones by which later passes recognise a kernel. */
export function useRunTimeConstants(plan: Plan): Plan {
  const start = roundUp(plan.arena, ALIGNMENT);
  const added = new Map<number, Buffer>();
  function replace(value: Value): Value {
    if (value.op !== "constant" || Number.isInteger(value.value)) return value;
    const buffer = added.get(value.value) ?? {
      name: `constant:${added.size}`,
      elements: 1,
      offset: start + added.size * ALIGNMENT,
      initial: value.value,
    };
    added.set(value.value, buffer);
    return { op: "load", buffer: buffer.name, view: SCALAR };
  }
  const programs = plan.programs.map((program) => ({
    ...program,
    kernels: program.kernels.map((kernel) => mapValues(kernel, replace)),
  }));
  return { ...plan, programs, arena: start + added.size * ALIGNMENT, buffers: [...plan.buffers, ...added.values()] };
}

/** A text that is the same for plans that run the same code. */
export const describeCode = ({ precision, operands, arena, buffers, programs }: Plan): string =>
  JSON.stringify([precision, operands, arena, buffers.map(({ initial, ...buffer }) => buffer), programs]);
