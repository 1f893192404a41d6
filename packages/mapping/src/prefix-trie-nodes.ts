// The nodes of the prefix trie for one address family. They lie in a single typed array, so a million
// prefixes cost the garbage collector nothing.
//
//   node   child 0 | child 1 | prefix length, and whether it holds a value | key, in 32-bit words

/** Node 0 is never handed out. */
export const NO_NODE = 0;

const LENGTH = 2;
const KEY = 3;
const LENGTH_MASK = 0xff;
const HOLDS_VALUE = 0x100;
const INITIAL_NODES = 16;
/** One prefix may need a root, a branch and a node of its own. */
const NODES_A_PREFIX = 3;

export class TrieNodes<Value> {
  readonly bits: number;
  /** By instance. */
  readonly roots = new Map<number, number>();
  readonly #stride: number;
  /** The address being looked for. `load` sets it, and the other methods compare nodes with it. */
  readonly #key: Int32Array;
  #cells: Int32Array;
  #values: (Value | undefined)[] = [undefined];
  /** Released nodes are chained through child 0. */
  #firstFree = NO_NODE;
  #inUse = 0;

  constructor(addressLength: number) {
    this.bits = addressLength * 8;
    this.#key = new Int32Array(Math.ceil(addressLength / 4));
    this.#stride = KEY + this.#key.length;
    this.#cells = new Int32Array(INITIAL_NODES * this.#stride);
  }

  load(bytes: Uint8Array, at: number): void {
    // A MAC fills only the high half of its last word.
    for (let word = 0, from = at; word < this.#key.length; word++, from += 4) {
      const high = ((bytes[from] ?? 0) << 8) | (bytes[from + 1] ?? 0);
      const low = word * 32 + 16 < this.bits ? ((bytes[from + 2] ?? 0) << 8) | (bytes[from + 3] ?? 0) : 0;
      this.#key[word] = (high << 16) | low;
    }
  }

  /** Call it before creating the nodes for a prefix. It may give every node a new number. */
  makeRoom(): void {
    if ((this.#inUse + NODES_A_PREFIX) * this.#stride < this.#cells.length) return;
    const [cells, values, stride] = [this.#cells, this.#values, this.#stride];
    this.#cells = new Int32Array(cells.length * 2);
    this.#values = [undefined];
    this.#firstFree = NO_NODE;

    // Depth first, so that a lookup in a large trie touches a few pages rather than one for each level.
    const move = (node: number): number => {
      if (node === NO_NODE) return NO_NODE;
      const moved = this.#values.push(values[node]) - 1;
      for (let field = 0; field < stride; field++) {
        const cell = cells[node * stride + field] ?? 0;
        this.#cells[moved * stride + field] = field < LENGTH ? move(cell) : cell;
      }
      return moved;
    };
    for (const [instance, root] of this.roots) this.roots.set(instance, move(root));
  }

  /** A node for the first `length` bits of the key, with no value or children. */
  create(length: number): number {
    const node = this.#allocate();
    const base = node * this.#stride;
    this.#cells.fill(NO_NODE, base, base + LENGTH);
    this.#cells[base + LENGTH] = length;
    this.#cells.set(this.#key, base + KEY);
    return node;
  }

  release(node: number): void {
    this.setChild(node, 0, this.#firstFree);
    this.#firstFree = node;
    this.#inUse--;
  }

  length(node: number): number {
    return this.#cell(node, LENGTH) & LENGTH_MASK;
  }

  child(node: number, side: number): number {
    return this.#cell(node, side);
  }

  setChild(node: number, side: number, child: number): void {
    this.#cells[node * this.#stride + side] = child;
  }

  holdsValue(node: number): boolean {
    return (this.#cell(node, LENGTH) & HOLDS_VALUE) !== 0;
  }

  value(node: number): Value | undefined {
    return this.#values[node];
  }

  setValue(node: number, value: Value | undefined): void {
    this.#values[node] = value;
    this.#cells[node * this.#stride + LENGTH] = this.length(node) | (value === undefined ? 0 : HOLDS_VALUE);
  }

  /** The side of `node` on which the key lies. */
  side(node: number): number {
    const bit = this.length(node);
    return bit < this.bits ? ((this.#key[bit >> 5] ?? 0) >>> (31 - (bit & 31))) & 1 : 0;
  }

  /** The last node from `root` down whose prefix holds a value and contains the first `length` bits of the key. */
  longestMatch(root: number, length: number): number {
    const cells = this.#cells;
    const stride = this.#stride;
    const firstWord = this.#key[0] ?? 0;
    let best = NO_NODE;
    // Branches are followed unchecked: after a wrong turn, the next node with a value fails to match.
    for (let node = root; node !== NO_NODE; ) {
      const base = Math.imul(node, stride);
      const cell = cells[base + LENGTH] ?? 0;
      // Most nodes hold no value, and branch within the first word.
      if (cell < 32) {
        node = cells[base + ((firstWord << cell) >>> 31)] ?? NO_NODE;
        continue;
      }
      if (cell & HOLDS_VALUE) {
        if (!this.contains(node, length)) break;
        best = node;
      }
      node = cells[base + this.side(node)] ?? NO_NODE;
    }
    return best;
  }

  /** How many leading bits of the node's prefix the key shares. */
  sharedLength(node: number): number {
    const length = this.length(node);
    for (let word = 0; word * 32 < length; word++) {
      const difference = this.#cell(node, KEY + word) ^ (this.#key[word] ?? 0);
      if (difference !== 0) return Math.min(length, word * 32 + Math.clz32(difference));
    }
    return length;
  }

  /** Whether the node's prefix contains the first `length` bits of the key. */
  contains(node: number, length: number): boolean {
    return this.length(node) <= length && this.sharedLength(node) === this.length(node);
  }

  /** The side of a shorter prefix, `length` bits long, on which `node` lies. */
  sideOfNode(node: number, length: number): number {
    return (this.#cell(node, KEY + (length >> 5)) >>> (31 - (length & 31))) & 1;
  }

  #cell(node: number, field: number): number {
    return this.#cells[node * this.#stride + field] ?? 0;
  }

  #allocate(): number {
    const reused = this.#firstFree;
    this.#inUse++;
    if (reused === NO_NODE) return this.#values.push(undefined) - 1;
    this.#firstFree = this.child(reused, 0);
    return reused;
  }
}
