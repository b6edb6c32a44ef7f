// Builds the bytes of data files.

/** Bytes as a stream, cut at the given offsets. */
export async function* streamOf(content, cuts = []) {
  const bytes = Buffer.from(content);
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  for (let i = 1; i < edges.length; i++) yield bytes.subarray(edges[i - 1], edges[i]);
}

export function npy(descr, shape, bytes, fortran = false) {
  const header =
    `{'descr': '${descr}', 'fortran_order': ${fortran ? "True" : "False"}, 'shape': (${shape.join(", ")},), }`.padEnd(
      117,
    ) + "\n";
  return Buffer.concat([
    Buffer.from("\x93NUMPY\x01\x00\x76\x00", "latin1"),
    Buffer.from(header),
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength),
  ]);
}

export function idx(type, shape, bytes) {
  return Buffer.concat([
    Buffer.of(0, 0, type, shape.length),
    Buffer.from(Uint32Array.from(shape).buffer).swap32(),
    bytes,
  ]);
}
