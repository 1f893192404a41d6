import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type YAMLError,
} from 'yaml';
import { type FieldPath, TopologyError } from './error.ts';
import { isJsonObject } from './json.ts';
import { decodeText } from './text.ts';
import { Topology } from './topology.ts';

export const LARGEST_FILE = 1024 * 1024;
/** Weighs each use of an alias by the aliases within it, so nesting reaches it at once and reuse does not. */
const MOST_ALIASES = 10_000;

/** Where the deepest part of `path` that the file has begins. */
function offsetOf(document: Document, path: FieldPath): number {
  let node: unknown = document.contents;
  let offset = isNode(node) ? (node.range?.[0] ?? 0) : 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
      : undefined;
    const item = isSeq(node) && typeof step === 'number' ? node.items[step] : undefined;
    const start = pair?.key ?? item;
    if (!isNode(start)) break;
    offset = start.range?.[0] ?? offset;
    node = pair ? pair.value : item;
  }
  return offset;
}

/** The parser's messages can quote the file, and so a key; what follows a colon is cut off. */
function syntaxMessage(error: YAMLError): string {
  if (error.code === 'MULTIPLE_DOCS') return 'a topology file holds one YAML document';
  if (error.code === 'DUPLICATE_KEY') return 'this key appears twice';
  return `invalid YAML: ${error.message.split(': ', 1).join('')}`;
}

function toPlainValue(document: Document): unknown {
  try {
    return document.toJS({ maxAliasCount: MOST_ALIASES });
  } catch (error) {
    const reason = error instanceof Error ? error.message : '';
    const message = reason.startsWith('Excessive')
      ? `its YAML aliases expand past the limit of ${MOST_ALIASES}`
      : `invalid YAML: ${reason.split(': ', 1).join('')}`;
    throw new TopologyError([{ path: [], message }]);
  }
}

function parseYaml(text: string): Topology {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const [error] = document.errors;
  if (error)
    throw new TopologyError([{ path: [], line: lineAt(error.pos[0]), message: syntaxMessage(error) }]);

  const value = toPlainValue(document);
  if (!isJsonObject(value)) {
    throw new TopologyError([{ path: [], message: 'this is not a topology: it needs a "sites:" section' }]);
  }
  try {
    // A section whose entries are all commented out reads as null.
    return new Topology(Object.fromEntries(Object.entries(value).filter(([, section]) => section !== null)));
  } catch (failure) {
    if (!(failure instanceof TopologyError)) throw failure;
    throw new TopologyError(
      failure.problems.map((each) => ({ ...each, line: lineAt(offsetOf(document, each.path)) })),
    );
  }
}

/** Reads YAML or JSON. `file` is what error messages call it. */
export function parseTopology(source: string | Uint8Array, file?: string): Topology {
  try {
    const bytes = typeof source === 'string' ? Buffer.from(source) : source;
    if (bytes.length > LARGEST_FILE) {
      throw new TopologyError([{ path: [], message: `a topology may be ${LARGEST_FILE} bytes at most` }]);
    }
    return parseYaml(decodeText(bytes));
  } catch (error) {
    throw error instanceof TopologyError ? new TopologyError(error.problems, file) : error;
  }
}

/** `-` is standard input. */
export async function loadTopology(path: string): Promise<Topology> {
  // `end` is inclusive, so an oversized file yields the one byte that gives it away.
  const stream = createReadStream(path, { end: LARGEST_FILE, ...(path === '-' && { fd: 0 }) });
  const bytes = await buffer(stream).catch((error: NodeJS.ErrnoException) => {
    throw Object.assign(error, { path });
  });
  return parseTopology(bytes, path === '-' ? 'standard input' : path);
}
