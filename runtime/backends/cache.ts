// The per-user cache of compiled C. An entry is built in a temporary folder and renamed into place, so runs that race
// each see a complete entry or none. Files are handled synchronously: the caller may not give the event loop another
// turn for as long as the compiler takes.
//
// Several hosts may share the folder over NFS. Removing a library there can crash another host's process that has it
// loaded, so only what has long been unused is removed.
import { createHash } from "node:crypto";
import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { homedir, tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { build, discard, LIBRARY, type Compiler } from "./build.js";

const DIGEST = "kernels.sha256";

const BUILD_PREFIX = "mlspec-build-";

const sha256 = (content: string | Uint8Array): string => createHash("sha256").update(content).digest("hex");

/** Undefined if `work` fails. A run can do without the cache, and without its upkeep. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** The cache's folder; undefined if it cannot be made, or if another user could put code in it. */
function privateFolder(): string | undefined {
  try {
    const { MLSPEC_CACHE, XDG_CACHE_HOME } = process.env;
    const folder = MLSPEC_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "mlspec");
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const { uid, mode } = statSync(folder);
    return uid === process.getuid?.() && (mode & 0o022) === 0 ? folder : undefined;
  } catch {
    return undefined;
  }
}

const digestOf = (entry: string): string => sha256(readFileSync(join(entry, LIBRARY)));

/** Checks an entry's digest, since loading a library that a crash has cut short would end the process. */
function isIntact(entry: string): boolean {
  try {
    return digestOf(entry) === readFileSync(join(entry, DIGEST), "utf8");
  } catch {
    return false;
  }
}

function createBuildFolder(cache?: string): string {
  for (const parent of [cache ?? [], tmpdir()].flat()) {
    try {
      return mkdtempSync(join(parent, BUILD_PREFIX));
    } catch {
      // It is read-only, full or gone.
    }
  }
  return fail(
    "backend",
    "there is no writable folder to build the kernels in",
    undefined,
    "set MLSPEC_CACHE to one, or use `--backend wasm`",
  );
}

/** This user's folders in `parent` whose names are wanted, with the times of their last change. */
function listDated(parent: string, isWanted: (name: string) => boolean): { path: string; time: number }[] {
  return readdirSync(parent)
    .filter(isWanted)
    .flatMap((name) => {
      const path = join(parent, name);
      // Another run may have removed it meanwhile.
      const found = attempt(() => lstatSync(path));
      return found?.isDirectory() && found.uid === process.getuid?.() ? { path, time: found.mtimeMs } : [];
    });
}

/** No build takes so long, on this host or on another. */
const LEFTOVER_MILLISECONDS = 60 * 60 * 1000;

/** Removes the old build folders beside a new one. Its time stands for now, since a file server has its own clock. */
function clearLeftovers(folder: string): void {
  const limit = statSync(folder).mtimeMs - LEFTOVER_MILLISECONDS;
  for (const { path, time } of listDated(dirname(folder), (name) => name.startsWith(BUILD_PREFIX)))
    if (time < limit) discard(path);
}

/** This many libraries take some tens of megabytes. */
const MAX_ENTRIES = 400;

const isEntry = (name: string): boolean => /^[\da-f]{40}$/.test(name);

/** Once the cache is full, removes the half of its entries that have been unused for longest. */
function prune(cache: string): void {
  if (readdirSync(cache).filter(isEntry).length <= MAX_ENTRIES) return;
  const dated = listDated(cache, isEntry).sort((a, b) => b.time - a.time);
  for (const { path } of dated.slice(MAX_ENTRIES / 2)) discard(path);
}

/** Moves a folder with a new library into the cache, unless another run has been faster. */
function store(output: string, cache: string, entry: string): void {
  writeFileSync(join(output, DIGEST), digestOf(output));
  try {
    renameSync(output, entry);
  } catch {
    if (isIntact(entry)) return;
    // Moved aside and not removed: it may be in use, or be a sound entry that this host does not yet see whole.
    renameSync(entry, mkdtempSync(join(cache, BUILD_PREFIX)));
    renameSync(output, entry);
  }
  prune(cache);
}

/**
 * Builds `source` unless the cache has it, and calls `load` with the path of the shared library. `split` gives the same
 * code as translation units. `signal` stops the compilers.
 */
export async function withLibrary<T>(
  compiler: Compiler,
  source: string,
  load: (path: string) => T,
  split = (): readonly string[] => [source],
  signal?: AbortSignal,
): Promise<T> {
  signal?.throwIfAborted();
  const cache = privateFolder();
  // The command's own arguments can change the code without changing the compiler's identity.
  const key = JSON.stringify([compiler.command, compiler.identity, compiler.flags, source]);
  const entry = cache && join(cache, sha256(key).slice(0, 40));
  const loadCached = (): { loaded: T } | undefined => {
    if (!entry || !isIntact(entry)) return undefined;
    attempt(() => utimesSync(entry, new Date(), new Date()));
    // It fails if the cache was cleared in between.
    return attempt(() => ({ loaded: load(join(entry, LIBRARY)) }));
  };
  const cached = loadCached();
  if (cached) return cached.loaded;
  const loadAndStore = (output: string): T => {
    attempt(() => clearLeftovers(dirname(output)));
    // The copy of a run that was faster is taken, since on NFS a loaded one would keep the build folder from going.
    const other = loadCached();
    if (other) return other.loaded;
    // Loaded before the rename, so it does not matter which of several runs puts its copy in the cache.
    const loaded = load(join(output, LIBRARY));
    if (entry) attempt(() => store(output, cache, entry));
    return loaded;
  };
  return build(compiler, split(), createBuildFolder(cache), loadAndStore, signal);
}
