import type { Kernel, Program } from "../plan/plan.js";

/** `number` is the kernel's position in the plan's program, and names its routines in generated code. */
export type NumberedKernel = Kernel & { readonly number: number };

export interface NumberedProgram extends Program {
  readonly kernels: readonly NumberedKernel[];
}

export function numberKernels(program: Program): NumberedProgram {
  return { ...program, kernels: program.kernels.map((kernel, number) => ({ ...kernel, number })) };
}
