// Builds the shim with the user's MPI compiler, and loads it.
import { hostname } from "node:os";
import { fail, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { withLibrary } from "../../backends/cache.js";
import { runCommand, type CommandError } from "../../backends/command.js";
import { loadKoffi } from "../../backends/installed.js";
import { SHIM } from "./shim.js";

const FUNCTIONS = {
  join: "void *",
  describe: "void *, size_t",
  leave: "int",
  broadcast: "void *, size_t",
  sum: "void *, size_t, int, int",
  send: "void *, size_t, int",
  receive: "void *, size_t, int",
  probe: "void *, int",
  announce: "void *, void *",
  exchange: "void *, void *, void *, void *",
};

export type Shim = Record<keyof typeof FUNCTIONS, (...args: (ArrayBufferView | number)[]) => void>;

const INSTALL = "install Open MPI with its headers (`apt install openmpi-bin libopenmpi-dev`) or load its module";

/** Long enough for hundreds of ranks that read one compiler from a network drive. */
const PROBE_MILLISECONDS = 120_000;

const namedCompiler = (): string | undefined => (process.env.MPICC?.trim() ? process.env.MPICC : undefined);

/** The MPI compiler as messages name it. */
export const describeCompiler = (): string => (namedCompiler() ? `\`${namedCompiler()}\` (MPICC)` : "`mpicc`");

function failOnCompiler(fault: string, help?: string): never {
  const named = namedCompiler();
  const subject = named ? `MPICC names \`${named}\`, which on ${hostname()}` : `on ${hostname()} \`mpicc\``;
  const usual = named
    ? `set MPICC to your MPI's mpicc, or unset it; if there is none, ${INSTALL}`
    : `${INSTALL}, or name its compiler in MPICC`;
  return fail("engine", `the mpi engine needs an MPI compiler, but ${subject} ${fault}`, undefined, help ?? usual);
}

/**
 * What tells one MPI from another in the cache: the macros of its header, and the wrapper's command line. Neither the
 * name nor that line alone would, since a module or another host may put another MPI behind both.
 */
async function identify(command: string): Promise<string> {
  const [macros, line] = await Promise.all([
    runCommand(command, ["-dM", "-E", "-include", "mpi.h", "-x", "c", "/dev/null"], PROBE_MILLISECONDS).catch(
      (error: CommandError) => {
        if (error.code === "ENOENT" || error.code === "ENOTDIR") failOnCompiler("was not found");
        if (error.code === "EACCES") failOnCompiler("is not a program that may be run");
        return failOnCompiler(`${error.message.includes("mpi.h") ? "does not find mpi.h" : "fails"}: ${error.message}`);
      },
    ),
    // Cray's wrapper has no such option.
    runCommand(command, ["-show"], PROBE_MILLISECONDS).catch(() => ""),
  ]);
  return macros.includes("#define MPI_VERSION") ? line + macros : failOnCompiler("is not a C compiler");
}

export async function loadShim(): Promise<Shim> {
  const command = namedCompiler() ?? "mpicc";
  const identity = await identify(command);
  const koffi =
    loadKoffi() ??
    fail(
      "engine",
      "the mpi engine needs the optional package koffi, which did not load",
      undefined,
      "run `npm install koffi`",
    );
  const load = (path: string): Shim => {
    // Open MPI's plug-ins look for its symbols among the global ones.
    const library = koffi.load(path, { global: true });
    return Object.fromEntries(
      Object.entries(FUNCTIONS).map(([name, types]) => [name, library.func(`void mlspec_${name}(${types})`)]),
    ) as unknown as Shim;
  };
  return withLibrary({ command, flags: ["-O2", "-shared", "-fPIC"], identity }, SHIM, load).catch((error: unknown) => {
    if (error instanceof MlspecError)
      failOnCompiler(`could not build a library: ${error.diagnostics[0].message.replace(/^.*?kernels: /, "")}`);
    const help =
      "set MPICC to an mpicc that links its MPI, put that MPI's libraries in LD_LIBRARY_PATH, and let programs run from MLSPEC_CACHE";
    return failOnCompiler(`builds a library that does not load: ${(error as Error).message}`, help);
  });
}
