// Reading and writing files, with the system's errors put into words.
import { access, constants, open, readFile, realpath, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative } from "node:path";
import { fail, type Place } from "../../grammar/diagnostic.js";

const REASONS: Readonly<Record<string, string | undefined>> = {
  ENOENT: "there is no such file or folder",
  EISDIR: "it is a folder",
  ENOTDIR: "part of its path is not a folder",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
  EFBIG: "the file would be too large",
  ERR_FS_FILE_TOO_LARGE: "it is larger than 2 GiB",
};

export const codeOf = (error: unknown): string | undefined =>
  typeof error === "object" && error !== null && "code" in error && typeof error.code === "string"
    ? error.code
    : undefined;

/** A path as messages show it: relative, if it is under the working folder. */
export function shown(path: string): string {
  const short = isAbsolute(path) ? relative(process.cwd(), path) : path;
  return short === "" || short.startsWith("..") ? path : short;
}

/** Turns a system error about `path` into a diagnostic, at `mention` if a spec named the path. Rethrows any other. */
export function failOnFile(
  error: unknown,
  verb: "read" | "write",
  path: string,
  mention?: Place,
  help?: string,
): never {
  const code = codeOf(error);
  if (code === undefined) throw error;
  const reason = REASONS[code] ?? (error instanceof Error ? error.message : code);
  return fail(
    "file",
    `cannot ${verb} ${mention ? shown(path) : "this file"}: ${reason}`,
    mention ?? { file: shown(path) },
    help,
  );
}

export const readWhole = (path: string): Promise<Buffer> =>
  readFile(path).catch((error) => failOnFile(error, "read", path));

/** Fails now if writing `path` would fail later, or would destroy one of `inputs`. */
export async function checkOutput(path: string, inputs: readonly string[]): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) failOnFile({ code: "EISDIR" }, "write", path, undefined, "give a file's name");
  if (existing && !existing.isFile()) return;
  await access(dirname(path), constants.W_OK).catch((error) => failOnFile(error, "write", path));
  if (!(await stat(dirname(path))).isDirectory()) failOnFile({ code: "ENOTDIR" }, "write", path);
  for (const input of existing ? inputs : []) {
    const other = await stat(input).catch(() => undefined);
    if (other && other.ino === existing?.ino && other.dev === existing.dev) {
      fail("file", "the output would overwrite this input", { file: shown(input) }, "give the output another name");
    }
  }
}

type Pieces = Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

/** Writes all or nothing: an earlier file stays as it was until the new one is complete. */
export async function writeWhole(path: string, pieces: Pieces): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A device or a pipe cannot be replaced, and a link should stay one.
  const inPlace = existing !== undefined && !existing.isFile();
  const target = existing?.isFile() ? await realpath(path) : path;
  const draft = inPlace
    ? path
    : join(dirname(target), `.${basename(target)}.${Math.random().toString(36).slice(2)}.tmp`);
  try {
    const file = await open(draft, inPlace ? "w" : "wx", existing?.mode);
    try {
      for await (const piece of pieces) await file.writeFile(piece);
      if (!inPlace) await file.sync();
    } finally {
      await file.close();
    }
    if (!inPlace) await rename(draft, target);
  } catch (error) {
    if (!inPlace) await rm(draft, { force: true }).catch(() => {});
    failOnFile(error, "write", path);
  }
}
