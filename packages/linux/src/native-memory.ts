import { addressOf } from './libc.ts';

const WORD = 2 ** 32;

/** Zeroed bytes at a fixed address, for structures that the kernel reads and writes. */
export class NativeMemory {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly address: number;

  constructor(size: number) {
    const buffer = new ArrayBuffer(size);
    this.bytes = new Uint8Array(buffer);
    this.view = new DataView(buffer);
    this.address = addressOf(this.bytes);
  }

  setPointer(at: number, address: number): void {
    this.view.setUint32(at, address >>> 0, true);
    this.view.setUint32(at + 4, Math.floor(address / WORD), true);
  }

  /** Also serves for a `size_t`, whose high half stays zero. */
  setInt(at: number, value: number): void {
    this.view.setInt32(at, value, true);
  }

  getInt(at: number): number {
    return this.view.getInt32(at, true);
  }
}
