// Random access, for formats that are not read from start to end. A pipe or a gzip stream is first copied to a
// temporary file.
import { mkdtemp, open, rm, writeFile, type FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ByteStream, Seekable } from "./bytes.js";
import { failOnFile } from "./disk.js";

/** Precondition: nothing has been taken from the stream. Closing the stream closes the result too. */
export async function seekable(stream: ByteStream): Promise<Seekable> {
  if (stream.seekable) return stream.seekable;
  let path = stream.path;
  let handle: FileHandle;
  try {
    if (path === undefined) {
      const folder = await mkdtemp(join(tmpdir(), "mlspec-data-"));
      stream.onClose(() => rm(folder, { recursive: true, force: true }));
      await writeFile((path = join(folder, "data")), stream.rest());
    }
    handle = await open(path);
    stream.onClose(() => handle.close());
  } catch (error) {
    return failOnFile(error, stream.path ? "read" : "write", path ?? tmpdir());
  }
  const { size } = await handle.stat();
  return {
    size,
    async read(start, length) {
      const bytes = Buffer.from(new ArrayBuffer(Math.max(0, Math.min(length, size - start))));
      for (let done = 0, got = 1; done < bytes.length && got > 0; done += got) {
        got = (await handle.read(bytes, done, Math.min(bytes.length - done, 1 << 30), start + done)).bytesRead;
      }
      return bytes;
    },
  };
}
