declare module 'lz4js' {
  /** Decodes `length` bytes of `source` into `target`, and returns where the output ends, even past `target`. */
  export function decompressBlock(
    source: Uint8Array,
    target: Uint8Array,
    sourceStart: number,
    length: number,
    targetStart: number,
  ): number;
}
