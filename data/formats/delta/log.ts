// Replays a Delta table's log, from its newest complete checkpoint to its newest commit.
// The format is in PROTOCOL.md of github.com/delta-io/delta.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { groupDigits } from "../../../grammar/diagnostics/wording.js";
import {
  childPath,
  displayPathOrUrl,
  originOf,
  sortNaturally,
  type Entry,
  type FileSystem,
} from "../../io/filesystem.js";
import { DELTA } from "../folder/table-formats.js";
import { failOnLog, readActions, readLogFile, type Action, type Add, type Metadata, type Protocol } from "./actions.js";

/** The list of live files is held in memory, and sent to every worker. */
const MAX_LIVE_FILES = 1_000_000;

const COMMIT = /^\d{20}\.json$/;
/** A checkpoint is one file, several numbered files (the group captures how many), or a file named by a UUID. */
const CHECKPOINT = /^\d{20}\.checkpoint\.(?:parquet|\d{10}\.(\d{10})\.parquet|[\da-f-]{36}\.(?:json|parquet))$/i;
const LAST_CHECKPOINT = "_last_checkpoint";

export interface Snapshot {
  readonly protocol: Protocol;
  readonly metadata: Metadata;
  /** The live files, with their paths resolved. */
  readonly files: readonly Add[];
}

const parseVersion = ({ name }: Entry): number => Number(name.slice(0, 20));

/** The log's paths are URIs: escaped, and either absolute or relative to `folder`. */
function resolveUri(folder: string, uri: string): string {
  let path = uri;
  try {
    path = decodeURIComponent(uri);
  } catch {
    // Some writers leave a `%` unescaped. If that is not the file's name, it is reported as missing.
  }
  if (originOf(path) !== "") return path.replace(/^file:\/+/, "/");
  return path.startsWith("/") ? originOf(folder) + path : childPath(folder, path);
}

/** The files of the newest checkpoint that has all of its parts; none if there is no such checkpoint. */
function findCheckpoint(entries: readonly Entry[]): Entry[] {
  const partial = new Map<string, Entry[]>();
  for (const entry of sortNaturally(entries).reverse()) {
    const found = CHECKPOINT.exec(entry.name);
    if (!found) continue;
    const total = Number(found.at(1) ?? 1);
    const key = `${parseVersion(entry)}/${total}`;
    const parts = partial.get(key) ?? [];
    partial.set(key, parts);
    if (parts.push(entry) === total) return parts;
  }
  return [];
}

/** The newest version of which the log has any trace, so that a log which has lost its end is noticed. */
async function findLatestVersion(system: FileSystem, entries: readonly Entry[]): Promise<number> {
  let latest = 0;
  for (const entry of entries) {
    if (entry.name !== LAST_CHECKPOINT) latest = Math.max(latest, parseVersion(entry));
    // `_last_checkpoint` is only a hint, and may be half written.
    else if (entry.size > 0) {
      const hint = /^\s*\{\s*"version"\s*:\s*(\d+)/.exec(String(await readLogFile(system, entry)));
      latest = Math.max(latest, Number(hint?.[1] ?? 0));
    }
  }
  return latest;
}

const failOnMissing = (what: string, log: string): never =>
  fail(
    "badData",
    `this Delta log lacks ${what}, so the table's rows are not known`,
    { file: displayPathOrUrl(log) },
    "copy the table again, with all of its log",
  );

/** The files to replay, in order. */
async function findSegment(system: FileSystem, log: string): Promise<Entry[]> {
  const isWanted = (name: string): boolean => COMMIT.test(name) || CHECKPOINT.test(name) || name === LAST_CHECKPOINT;
  const entries = await system.list(log, isWanted);
  const commits = new Map(entries.filter(({ name }) => COMMIT.test(name)).map((entry) => [parseVersion(entry), entry]));
  const segment = findCheckpoint(entries);
  const latest = await findLatestVersion(system, entries);
  for (let version = segment.length > 0 ? parseVersion(segment[0]) + 1 : 0; version <= latest; version++)
    segment.push(commits.get(version) ?? failOnMissing(`version ${version}`, log));
  return segment;
}

export async function readSnapshot(system: FileSystem, root: string): Promise<Snapshot> {
  const log = childPath(root, DELTA.marker);
  const live = new Map<string, Add>();
  let protocol: Protocol | undefined;
  let metadata: Metadata | undefined;
  // One commit may remove a file and add it again with a deletion vector, in either order.
  const identify = ({ path, deletionVector }: NonNullable<Action["remove"]>): string =>
    [resolveUri(root, path), deletionVector?.pathOrInlineDv, deletionVector?.offset].join("\0");

  async function replay(entry: Entry, isSidecar = false): Promise<void> {
    for (const action of await readActions(system, entry)) {
      const { add, remove, sidecar } = action;
      protocol = action.protocol ?? protocol;
      metadata = action.metaData ?? metadata;
      if (remove && COMMIT.test(entry.name)) live.delete(identify(remove));
      if (add) live.set(identify(add), { ...add, path: resolveUri(root, add.path) });
      if (sidecar && !isSidecar) {
        const found = await system.find(resolveUri(childPath(log, "_sidecars"), sidecar.path));
        await replay(found ?? failOnMissing(`the checkpoint's sidecar ${sidecar.path}`, log), true);
      }
    }
    if (live.size > MAX_LIVE_FILES) {
      const message = `a Delta table may have ${groupDigits(MAX_LIVE_FILES)} files, and this one has more`;
      fail("tooLarge", message, { file: displayPathOrUrl(root) }, "compact it with OPTIMIZE, and write a checkpoint");
    }
  }

  for (const entry of await findSegment(system, log)) await replay(entry);
  const place = { file: displayPathOrUrl(log) };
  return {
    protocol: protocol ?? failOnLog("it has no `protocol` action", place),
    metadata: metadata ?? failOnLog("it has no `metaData` action", place),
    files: [...live.values()],
  };
}
