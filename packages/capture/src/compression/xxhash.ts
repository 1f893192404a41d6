import xxhash, { type XXHashAPI } from 'xxhash-wasm';

/** Both formats' checksums are verified, because damage to the file would otherwise pass for damage to packets. */
export const hashes: XXHashAPI = await xxhash();
