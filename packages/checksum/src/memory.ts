import { readFileSync } from 'node:fs';
import { fold } from './arithmetic.ts';

/** The part of the WebAssembly API used here. Node's types leave it to the DOM library. */
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Memory: new (limits: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
  Instance: new (module: object, imports: object) => { exports: { sum: SumFunction; copy: CopyFunction } };
};

type SumFunction = (start: number, end: number) => number;
type CopyFunction = (to: number, start: number, end: number) => void;

const PAGE_SIZE = 0x10000;
const MAX_SIZE = 2 ** 30;
/** Two IPv4 addresses, or most headers: too few bytes to be worth the call into WebAssembly. */
const PAIR = 8;

const simd = new WebAssembly.Module(readFileSync(new URL('../dist/sum.wasm', import.meta.url)));

/** Counts the bytes that one party, such as a host or its NIC, has summed. */
export class Meter {
  bytes = 0;
}

/** Memory that the SIMD sum reads in place. It never moves or grows, so views of it stay valid. */
export class SumMemory {
  // Declared, not defined: a field that is never `undefined` is one that V8 need not check.
  declare readonly bytes: Uint8Array;
  declare readonly view: DataView;
  readonly #simdSum: SumFunction;
  readonly #copy: CopyFunction;

  /** `size` is rounded up to 64 KiB, and may be up to 1 GiB. */
  constructor(size: number) {
    if (!(size > 0 && size <= MAX_SIZE)) {
      throw new RangeError(`memory size must be between 1 and ${MAX_SIZE} bytes, not ${size}`);
    }
    const pages = Math.ceil(size / PAGE_SIZE);
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    const { exports } = new WebAssembly.Instance(simd, { env: { memory } });
    this.#simdSum = exports.sum;
    this.#copy = exports.copy;
    this.bytes = new Uint8Array(memory.buffer);
    this.view = new DataView(memory.buffer);
  }

  /** As `bytes.copyWithin`, in a third of the time for a small packet. It throws for a span outside the memory. */
  copy(to: number, start: number, end: number): void {
    if (end > start) this.#copy(to, start, end);
  }

  /** The sum of `bytes[start, end)`, with `start` as the high byte of the first word. */
  sum(start: number, end: number, meter: Meter): number {
    const length = end - start;
    if (length <= 0) return 0;
    meter.bytes += length;
    if (length === PAIR) return sumOfPair(this.view.getInt32(start), this.view.getInt32(start + 4));
    return this.#simdSum(start, end);
  }
}

function sumOfPair(first: number, second: number): number {
  return fold((first >>> 16) + (first & 0xffff) + (second >>> 16) + (second & 0xffff));
}
