// Detects and decodes the character encoding of a text file.
import { isUtf8 } from "node:buffer";
import { fail } from "../../grammar/diagnostics/diagnostic.js";

/** What spreadsheets in the West write when it is not UTF-8. Latin-1 is a subset of it. */
export const LEGACY_ENCODING = "windows-1252";

/** The encoding that the first bytes mark: by a byte-order mark, or as UTF-16 by every other byte being zero. */
export function markedEncoding(head: Buffer, file: string): string | undefined {
  const start = head.toString("hex", 0, 4);
  if (start === "fffe0000" || start === "0000feff")
    fail("badData", "this file is UTF-32", { file }, "save it as UTF-8");
  if (start.startsWith("efbbbf")) return "utf-8";
  if (start.startsWith("fffe")) return "utf-16le";
  if (start.startsWith("feff")) return "utf-16be";
  const pairs = Math.min(head.length, 512) >> 1;
  const zeros = [0, 1].map(
    (parity) => head.subarray(0, 2 * pairs).filter((byte, i) => byte === 0 && i % 2 === parity).length,
  );
  if (zeros[0] === 0 && zeros[1] > pairs / 2) return "utf-16le";
  return zeros[1] === 0 && zeros[0] > pairs / 2 ? "utf-16be" : undefined;
}

/**
 * Decodes in streaming mode, because some versions of Node otherwise read Windows-1252 as Latin-1, and lose the euro
 * sign.
 */
export function decode(bytes: Uint8Array, encoding: string): string {
  const decoder = new TextDecoder(encoding);
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

export function decodeWhole(bytes: Buffer, file: string): { text: string; guessed: boolean } {
  const known = markedEncoding(bytes, file) ?? (isUtf8(bytes) ? "utf-8" : undefined);
  return { text: decode(bytes, known ?? LEGACY_ENCODING), guessed: known === undefined };
}

/** Fails at bytes that the encoding does not have. */
export async function* decodeStream(
  stream: { readonly file: string; rest(): AsyncIterable<Buffer> },
  encoding: string,
): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  const convert = (chunk?: Buffer): string => {
    try {
      return decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      const help = "set `data.encoding`, or save it as UTF-8";
      return fail("badData", `this file is not valid ${encoding}`, { file: stream.file }, help);
    }
  };
  for await (const chunk of stream.rest()) yield convert(chunk);
  yield convert();
}
