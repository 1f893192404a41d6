/** Bytes from hex digits; white space is for the reader. */
export const fromHex = (text) => new Uint8Array(Buffer.from(text.replace(/\s+/g, ''), 'hex'));

export const toHex = (bytes) => Buffer.from(bytes).toString('hex');

export const concat = (...parts) => new Uint8Array(Buffer.concat(parts));

export const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);

/** A repeatable payload with no short period, so a misplaced byte changes the checksum. */
export const pattern = (length) => Uint8Array.from({ length }, (_, i) => (i * 31 + (i >> 8) * 7 + 1) & 0xff);
