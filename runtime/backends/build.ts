// Compiles C into a shared library. A shell drives the compilers, so that the build goes on while JavaScript is busy,
// and so that something is left to stop them and remove their files however this process ends.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { explainFailure, MAX_OUTPUT_LENGTH, splitCommand } from "./command.js";
import { startProcess } from "./process.js";
import type { Toolchain } from "./toolchain.js";

export type Compiler = Pick<Toolchain, "command" | "flags" | "identity">;

export const LIBRARY = "kernels.so";

/** The subfolder that gets the library, and nothing else. */
const OUTPUT = "output";

/**
 * Its arguments are the folder and the compiler's command. The last line of its output is the build's exit status. Its
 * input ends when this process closes it or dies; it then ends its process group, and removes the folder.
 */
const SCRIPT = `folder=$1
shift
build() {
  inputs=c
  if [ -e "$folder/kernels-2.c" ]; then
    inputs=o compilers= status=0
    for unit in "$folder"/*.c; do "$@" -c "$unit" -o "$unit.o" & compilers="$compilers $!"; done
    for compiler in $compilers; do wait $compiler || status=$?; done
    [ $status = 0 ] || return $status
  fi
  "$@" "$folder"/*.$inputs -o "$folder/${OUTPUT}/${LIBRARY}" -lm
}
{ build "$@"; printf '\\n%s' $?; } </dev/null 2>&1 &
exec >/dev/null 2>&1
read -r nothing
trap '' TERM
kill 0
wait
rm -rf "$folder" || { sleep 1; rm -rf "$folder"; }`;

/**
 * Removes a folder as far as it can. NFS keeps a file that some process has loaded, under a name like `.nfs0001`, and
 * its folder with it. A later build clears what is left.
 */
export function discard(folder: string): void {
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch {
    // ENOTEMPTY or EBUSY, most likely. No run depends on the removal.
  }
}

const failToBuild = ({ command }: Compiler, reason: string): never =>
  fail(
    "backend",
    `\`${command}\` could not build the kernels: ${reason}`,
    undefined,
    "set CC to a working GCC or Clang, or use `--backend wasm`",
  );

/** Undefined if the script's output says that the build succeeded. */
function findFault(output: string): string | undefined {
  const lines = output.split("\n");
  const status = lines.pop();
  return status === "0" ? undefined : explainFailure(lines.join("\n"), status);
}

interface Shell {
  /** Why the build failed, once it has ended; undefined if it did not. */
  readonly fault: Promise<string | undefined>;
  /** Stops the compilers, and removes the folder. */
  stop(): Promise<void>;
}

function startShell({ command, flags }: Compiler, units: readonly string[], folder: string): Shell {
  mkdirSync(join(folder, OUTPUT), { mode: 0o700 });
  units.forEach((unit, i) => writeFileSync(join(folder, i === 0 ? "kernels.c" : `kernels-${i + 1}.c`), unit));
  const args = ["-c", SCRIPT, "sh", folder, ...splitCommand(command), ...flags];
  let output = "";
  let onFault: (fault?: string) => void;
  let onEnd: () => void;
  const fault = new Promise<string | undefined>((resolve) => (onFault = resolve));
  const ended = new Promise<void>((resolve) => (onEnd = resolve));
  // Detached, so that it leads a process group of its own, and outlives a Ctrl-C.
  const stop = startProcess({ program: "/bin/sh", args, isDetached: true }, (event) => {
    if (event.kind === "stdout") output = (output + event.text).slice(-MAX_OUTPUT_LENGTH);
    if (event.kind === "stdout closed") onFault(findFault(output));
    if (event.kind !== "end") return;
    onFault(event.error?.message ?? findFault(output));
    onEnd();
  });
  return {
    fault,
    async stop() {
      stop();
      await ended;
    },
  };
}

/**
 * Compiles translation units side by side in an empty folder, calls `use` with a subfolder that holds `LIBRARY`, and
 * removes what is left. The compilers have been started when this function first waits.
 */
export async function build<T>(
  compiler: Compiler,
  units: readonly string[],
  folder: string,
  use: (output: string) => T,
  signal?: AbortSignal,
): Promise<T> {
  let shell: Shell | undefined;
  const stop = (): void => void shell?.stop();
  signal?.addEventListener("abort", stop);
  try {
    try {
      shell = startShell(compiler, units, folder);
    } catch (error) {
      return failToBuild(compiler, String(error));
    }
    const fault = await shell.fault;
    signal?.throwIfAborted();
    return fault === undefined ? use(join(folder, OUTPUT)) : failToBuild(compiler, fault);
  } finally {
    signal?.removeEventListener("abort", stop);
    await shell?.stop();
    discard(folder);
  }
}
