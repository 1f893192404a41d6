import { read } from 'node:fs';
import { promisify } from 'node:util';

const readInto = promisify(read);

/** Exactly `length` bytes of an open file. */
export async function readAt(descriptor: number, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  for (let done = 0; done < length; ) {
    const { bytesRead } = await readInto(descriptor, bytes, done, length - done, position + done);
    if (bytesRead === 0) throw new Error('a stored file ends too soon');
    done += bytesRead;
  }
  return bytes;
}
