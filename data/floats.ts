// Arrays in a model's precision.

export type Floats = Float32Array | Float64Array;

export function isAllFinite(values: Floats): boolean {
  for (let i = 0; i < values.length; i++) if (values[i] - values[i] !== 0) return false;
  return true;
}
