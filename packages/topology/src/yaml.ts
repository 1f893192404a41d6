// YAML within limits: a small file must not cost much time or memory, whatever it holds.

import {
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  parseDocument,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { type FieldPath, TopologyError } from './error.ts';
import { quote } from './nearest.ts';

const MOST_TOKENS = 400_000;
const MOST_ALIASES = 5000;
/** With every alias expanded. */
const MOST_VALUES = 200_000;
const DEEPEST_NESTING = 32;
const TOO_DEEP = `YAML may nest ${DEEPEST_NESTING} levels at most`;

/** The errors whose messages quote the file with no colon before it. */
const QUOTING_ERRORS: ReadonlySet<string> = new Set([
  'BAD_DQ_ESCAPE',
  'BAD_SCALAR_START',
  'TAG_RESOLVE_FAILED',
]);
const NO_VALUE =
  'an entry inside { } has no value; put a space after each colon, and quotes around text that holds a comma';

function refuse(message: string, line?: number): never {
  throw new TopologyError([{ path: [], line, message }]);
}

/** Lexing takes constant memory, and parsing does not. */
function checkTokens(text: string): void {
  let [tokens, aliases, depth] = [0, 0, 0];
  for (const token of new Lexer().lex(text)) {
    if (++tokens > MOST_TOKENS) refuse(`a topology may hold ${MOST_TOKENS} YAML tokens at most`);
    if (token.startsWith('*') && ++aliases > MOST_ALIASES)
      refuse(`a topology may hold ${MOST_ALIASES} YAML aliases at most`);
    if (token === ']' || token === '}') depth--;
    if ((token === '[' || token === '{') && ++depth > DEEPEST_NESTING) refuse(TOO_DEEP);
  }
}

/** The parser's messages can quote the file, and so a key; what follows a colon is cut off. */
function syntaxMessage(error: YAMLError): string {
  if (error.code === 'MULTIPLE_DOCS') return 'a topology file holds one YAML document';
  if (QUOTING_ERRORS.has(error.code)) return 'invalid YAML: put text that holds punctuation in single quotes';
  return `invalid YAML: ${error.message.split(/: |\n/, 1).join('')}`;
}

/** A parsed file that can say which line a field is on. */
export class YamlFile {
  readonly value: unknown;
  readonly #document: Document;
  readonly #lines = new LineCounter();
  readonly #anchorSizes = new Map<string, number>();

  constructor(text: string) {
    checkTokens(text);
    // The parser's own check for repeated keys is quadratic, and its alias limit ignores what is aliased.
    const options = { lineCounter: this.#lines, prettyErrors: false, merge: true, uniqueKeys: false };
    this.#document = parseDocument(text, { ...options, logLevel: 'error' });
    const [error] = this.#document.errors;
    if (error) refuse(syntaxMessage(error), this.#lines.linePos(error.pos[0]).line);
    this.#expandedSize(this.#document.contents, 0);
    try {
      this.value = this.#document.toJS({ maxAliasCount: -1 });
    } catch {
      refuse('invalid YAML: "<<" merges only mappings');
    }
  }

  /** Where the deepest part of `path` that the file has begins. */
  lineOf(path: FieldPath): number {
    let node: unknown = this.#document.contents;
    let start = node;
    for (const step of path) {
      if (isAlias(node)) node = node.resolve(this.#document);
      const pair = isMap(node)
        ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
        : undefined;
      const item = isSeq(node) && typeof step === 'number' ? node.items[step] : undefined;
      if (pair === undefined && item === undefined) break;
      start = pair?.key ?? item;
      node = pair?.value ?? item;
    }
    return this.#lineOfNode(start);
  }

  #lineOfNode(node: unknown): number {
    return this.#lines.linePos((isNode(node) && node.range?.[0]) || 0).line;
  }

  #expandedSize(node: unknown, depth: number): number {
    if (isPair(node)) return this.#expandedSize(node.key, depth) + this.#expandedSize(node.value, depth);
    if (!isNode(node)) return 0;
    if (isAlias(node)) {
      return (
        this.#anchorSizes.get(node.source) ??
        this.#refuseAt(node, 'this alias has no finished anchor before it')
      );
    }
    if (depth > DEEPEST_NESTING) this.#refuseAt(node, TOO_DEEP);
    if (isMap(node)) this.#checkKeys(node, depth);
    if (node.anchor) this.#anchorSizes.delete(node.anchor);

    let size = 1;
    for (const item of isCollection(node) ? node.items : []) size += this.#expandedSize(item, depth + 1);
    if (size > MOST_VALUES)
      this.#refuseAt(node, `with its aliases expanded, a topology may hold ${MOST_VALUES} values at most`);
    if (node.anchor) this.#anchorSizes.set(node.anchor, size);
    return size;
  }

  /** An entry with no value may be the rest of a secret, so it is not named. A whole section may be empty. */
  #checkKeys(map: YAMLMap, depth: number): void {
    const seen = new Set<string>();
    for (const { key, value } of map.items) {
      if (!isScalar(key)) this.#refuseAt(map, 'a key must be plain text');
      const hasValue = value !== null && !(isScalar(value) && value.source === '');
      if (map.flow && depth > 0 && !hasValue) this.#refuseAt(key, NO_VALUE);
      // A name such as 007 or 1.0 means its spelling, not a number.
      if (typeof key.value !== 'symbol') key.value = key.source ?? key.value;
      const name = String(key.value);
      if (seen.has(name)) this.#refuseAt(key, `${quote(name)} appears twice`);
      seen.add(name);
    }
  }

  #refuseAt(node: Node, message: string): never {
    refuse(message, this.#lineOfNode(node));
  }
}
