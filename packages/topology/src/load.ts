// An entry point of its own, so that a service which is handed its topology loads no YAML parser.

import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { Document, isScalar, visit } from 'yaml';
import { TopologyError } from './error.ts';
import { isJsonObject } from './json.ts';
import { withoutKeys } from './portable.ts';
import { decodeText } from './text.ts';
import { Topology } from './topology.ts';
import { YamlFile } from './yaml.ts';

export { makeUpKeys } from './portable.ts';

const LARGEST_FILE = 1024 * 1024;

/** Pasting from a web page brings these. They look like the spaces that YAML needs, and are not. */
const NO_BREAK_SPACE_AS_SYNTAX = /^ *(?:-|[\w-]+:)?\u00a0/;

function readYaml(bytes: Uint8Array): YamlFile {
  if (bytes.length > LARGEST_FILE) {
    throw new TopologyError([{ path: [], message: `a topology may be ${LARGEST_FILE} bytes at most` }]);
  }
  const text = decodeText(bytes);
  const pasted = text.split('\n').findIndex((line) => NO_BREAK_SPACE_AS_SYNTAX.test(line));
  if (pasted >= 0) {
    throw new TopologyError([
      { path: [], line: pasted + 1, message: 'replace its no-break spaces with plain ones' },
    ]);
  }
  return new YamlFile(text);
}

function topologyOf(file: YamlFile): Topology {
  if (!isJsonObject(file.value)) {
    throw new TopologyError([{ path: [], message: 'this is not a topology: it needs a "sites:" section' }]);
  }
  // A section whose entries are all commented out reads as null.
  const sections = Object.entries(file.value).filter(([, section]) => section !== null);
  try {
    return new Topology(Object.fromEntries(sections));
  } catch (error) {
    if (!(error instanceof TopologyError)) throw error;
    throw new TopologyError(
      error.problems.map((problem) => ({ ...problem, line: file.lineOf(problem.path) })),
    );
  }
}

/** Has the problems that `step` throws name the file. */
function inFile<Result>(file: string | undefined, step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    throw error instanceof TopologyError ? new TopologyError(error.problems, file) : error;
  }
}

/** Reads YAML or JSON. `file` is what error messages call it. */
export function parseTopology(source: string | Uint8Array, file?: string): Topology {
  return inFile(file, () => topologyOf(readYaml(typeof source === 'string' ? Buffer.from(source) : source)));
}

const MERGE_KEY = '<<';
const STAND_IN_NOTE =
  ' The keys are left out. Set the variables that stand for them, or `underpass up` makes up its own.';

/** A file that loads as this topology, with the name of an environment variable in place of each key. */
export function formatTopology(topology: Topology): string {
  const { document, hasStandIns } = withoutKeys(topology);
  const file = new Document({ version: 1, ...document });
  if (hasStandIns) file.commentBefore = STAND_IN_NOTE;
  visit(file, {
    Scalar(_, scalar) {
      if (scalar.value === MERGE_KEY) scalar.type = 'QUOTE_DOUBLE';
    },
    Seq(_, list) {
      list.flow = list.items.every(isScalar);
    },
  });
  return file.toString({ flowCollectionPadding: false, lineWidth: 0 });
}

/** `-` is standard input. */
export function loadTopology(path: string): Promise<Topology> {
  return topologyLoader(path)();
}

/**
 * For a file that is read again and again. An unchanged file is not parsed, and gives the same object. A large one
 * takes two long steps, and `between` is awaited after the first.
 */
export function topologyLoader(path: string): (between?: () => Promise<void>) => Promise<Topology> {
  const name = path === '-' ? 'standard input' : path;
  let last: { readonly bytes: Buffer; readonly topology: Topology } | undefined;
  return async (between) => {
    // `end` is inclusive, so an oversized file yields the one byte that gives it away.
    const stream = createReadStream(path, { end: LARGEST_FILE, ...(path === '-' && { fd: 0 }) });
    const bytes = await buffer(stream).catch((error: NodeJS.ErrnoException) => {
      throw Object.assign(error, { path });
    });
    if (last?.bytes.equals(bytes)) return last.topology;
    const file = inFile(name, () => readYaml(bytes));
    await between?.();
    last = { bytes, topology: inFile(name, () => topologyOf(file)) };
    return last.topology;
  };
}
