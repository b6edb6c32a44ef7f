// Exported modules, and the library's answers to hold them to.
import { pathToFileURL } from "node:url";
import { expect } from "vitest";
import { file } from "./files.js";

/** Writes a model's module and its types, and gives the module's path. */
export async function writeModule(model, into = undefined, name = "model") {
  const { code, types } = await model.toModule();
  const path = file(`${name}.mjs`, code, into);
  file(`${name}.d.mts`, types, path.slice(0, -`${name}.mjs`.length));
  return path;
}

export const importModule = async (model) => import(/* @vite-ignore */ pathToFileURL(await writeModule(model)).href);

/** What `serve` would reply, or the diagnostic with which `predict` refuses. It runs the module's target, for the same bits. */
export async function askLibrary(model, rows) {
  const warnings = [];
  const onWarning = ({ code, message, help, place }) => warnings.push({ code, message, help, line: place?.line });
  try {
    const { kept, ...result } = await model.predict(rows, { backend: "wasm", target: "wasm", threads: 1, onWarning });
    return { ...result, ...(result.probabilities && { classes: model.profile.classes }), warnings };
  } catch (error) {
    if (!error.diagnostics) throw error;
    return { refusal: error.diagnostics[0] };
  }
}

export const QUIETLY = { onWarning() {} };

/** Their order follows the number of rows that are encoded at a time, which `predict` varies with the data's size. */
const sortWarnings = (reply) =>
  reply.warnings ? { ...reply, warnings: reply.warnings.toSorted((a, b) => (a.message < b.message ? -1 : 1)) } : reply;

/** Holds a module to the library on some rows: the same reply, or a refusal from both. Gives the library's answer. */
export async function expectSame(model, module, rows) {
  const expected = await askLibrary(model, rows);
  const actual = await module.predict(rows, QUIETLY).catch((error) => error);
  if (!expected.refusal) expect(sortWarnings(actual)).toEqual(sortWarnings(expected));
  else expect(actual).toMatchObject({ name: "MlspecError", message: expect.stringMatching(/^row \d+: /) });
  return { ...expected, actual };
}
