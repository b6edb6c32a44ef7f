// Reading and writing files, with the system's errors put into words.
import type { Stats } from "node:fs";
import { access, constants, open, readdir, realpath, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative } from "node:path";
import { fail, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../grammar/diagnostics/wording.js";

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
};

export const errorCode = (error: unknown): string | undefined =>
  typeof error === "object" && error !== null && "code" in error && typeof error.code === "string"
    ? error.code
    : undefined;

/** A path as messages show it: relative, if it is under the working folder. */
export function displayPath(path: string): string {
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
  const code = errorCode(error);
  if (code === undefined) throw error;
  const reason = REASONS[code] ?? (error instanceof Error ? error.message : code);
  return fail(
    "file",
    `cannot ${verb} ${mention ? displayPath(path) : "this file"}: ${reason}`,
    mention ?? { file: displayPath(path) },
    help,
  );
}

/** The most that a buffer holds. */
export const MAX_FILE_BYTES = 2 ** 32;

/** A file longer than `maxBytes` is refused before it is read, and an endless one as soon as it passes that length. */
export async function readWhole(path: string, maxBytes = MAX_FILE_BYTES): Promise<Buffer> {
  const cannot = (error: unknown): never => failOnFile(error, "read", path);
  const file = await open(path).catch(cannot);
  try {
    const { size } = await file.stat();
    let bytes = Buffer.alloc(0);
    let length = 0;
    for (;;) {
      if (Math.max(size, length) > maxBytes)
        fail(
          "tooLarge",
          `this file is longer than ${byteSize(maxBytes)}, which is the most for its kind`,
          { file: displayPath(path) },
          "is it a data file?",
        );
      if (length === bytes.length)
        bytes = Buffer.concat([bytes], Math.min(MAX_FILE_BYTES, Math.max(size + 1, 2 * length, 4096)));
      const { bytesRead } = await file.read(bytes, length, Math.min(bytes.length - length, 1 << 30)).catch(cannot);
      if (bytesRead === 0) return bytes.subarray(0, length);
      length += bytesRead;
    }
  } finally {
    await file.close();
  }
}

/** Whether the path is a file or a folder, and not a pipe or a device, which might never end. */
export async function isRegularFile(path: string): Promise<boolean> {
  const found = await stat(path).catch(() => undefined);
  return found !== undefined && (found.isFile() || found.isDirectory());
}

/** Fails now if writing `path` would fail later, or would destroy one of `inputs`. */
export async function checkOutput(path: string, inputs: readonly string[]): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) failOnFile({ code: "EISDIR" }, "write", path, undefined, "give a file's name");
  if (existing && !existing.isFile()) return;
  await access(dirname(path), constants.W_OK).catch((error) => failOnFile(error, "write", path));
  if (!(await stat(dirname(path))).isDirectory()) failOnFile({ code: "ENOTDIR" }, "write", path);
  if (!existing) return;
  // The output may be a part of an input folder, several `key=value` folders deep or in a Delta table's log.
  const places: Stats[] = [existing];
  for (let folder = dirname(await realpath(path)); ; folder = dirname(folder)) {
    places.push(await stat(folder));
    if (!/=|^_delta_log$/.test(basename(folder))) break;
  }
  for (const input of inputs) {
    const other = await stat(input).catch(() => undefined);
    if (places.some(({ ino, dev }) => ino === other?.ino && dev === other.dev))
      fail(
        "file",
        "the output would overwrite this input",
        { file: displayPath(input) },
        "give the output another name",
      );
  }
}

type Pieces = Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

/** Writes all or nothing: an earlier file stays as it was until the new one is complete. */
export async function writeWhole(path: string, pieces: Pieces): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A device or a pipe cannot be replaced, so it is written in place. A symbolic link stays, and its target is
  // replaced.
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

/** Removes a file, and the temporary files that `writeWhole` left for it in a process that was killed. */
export async function removeWithDrafts(path: string): Promise<void> {
  const isDraft = (name: string): boolean =>
    name.startsWith(`.${basename(path)}.`) && /^\w+\.tmp$/.test(name.slice(basename(path).length + 2));
  const drafts = (await readdir(dirname(path)).catch(() => []))
    .filter(isDraft)
    .map((name) => join(dirname(path), name));
  await Promise.all([path, ...drafts].map((each) => rm(each, { force: true }).catch(() => {})));
}
