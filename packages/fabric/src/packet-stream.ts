// The packets of an attached host, on a byte stream to or from the console. They lie as in a message, and
// their ids mean nothing. This entry point loads no broker client.

import { FormatError } from '@underpass/codecs';
import { type Batch, MAX_PACKET_LENGTH } from '@underpass/dataplane';
import { PACKET_HEADER_SIZE, packedSize, packetEnd, writePackets } from './packets.ts';

export { loadPackets } from './packets.ts';

export const PACKET_STREAM_TYPE = 'application/vnd.underpass.packets';
/** The response header that lists a host's addresses. */
export const ADDRESSES_HEADER = 'underpass-addresses';

export function encodePackets(batch: Batch): Uint8Array {
  const packets = Buffer.allocUnsafe(packedSize(batch));
  writePackets(batch, packets);
  return packets;
}

/** Cuts a stream between packets, wherever its chunks end. */
export class PacketStreamReader {
  #held: Uint8Array[] = [];
  #heldLength = 0;
  /** How much must be held before another packet can be whole. */
  #needed = PACKET_HEADER_SIZE;

  /** The packets that the chunk completes, if any. Throws a FormatError at one that is too long. */
  take(chunk: Uint8Array): Uint8Array | undefined {
    this.#held.push(chunk);
    this.#heldLength += chunk.length;
    if (this.#heldLength < this.#needed) return undefined;

    const bytes = this.#held.length === 1 ? chunk : Buffer.concat(this.#held);
    let whole = 0;
    for (;;) {
      const left = bytes.length - whole;
      this.#needed = left < PACKET_HEADER_SIZE ? PACKET_HEADER_SIZE : packetEnd(bytes, whole) - whole;
      if (this.#needed > PACKET_HEADER_SIZE + MAX_PACKET_LENGTH) {
        throw new FormatError(`a packet is over the limit of ${MAX_PACKET_LENGTH} bytes`);
      }
      if (this.#needed > left) break;
      whole += this.#needed;
    }
    this.#heldLength = bytes.length - whole;
    this.#held = this.#heldLength > 0 ? [bytes.subarray(whole)] : [];
    return whole > 0 ? bytes.subarray(0, whole) : undefined;
  }
}
