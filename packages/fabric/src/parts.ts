// A message larger than the broker's max_payload travels as parts:
//
//   0xff | message id:64 | offset:32 | total length:32 | bytes
//
// NATS keeps one publisher's messages in order, so a gap means that a part was lost.

import { randomBytes } from 'node:crypto';
import type { Fabric, Listener } from './fabric.ts';

/** No whole message starts with this byte, since each starts with a small version number. */
const PART_MARK = 0xff;
const ID_OFFSET = 1;
const ID_SIZE = 8;
const POSITION_OFFSET = 9;
const TOTAL_OFFSET = 13;
const PART_HEADER_SIZE = 17;

const MAX_MESSAGE_SIZE = 32 * 1024 * 1024;
/** The most that one listener holds in unfinished messages. The oldest make way. */
const MAX_UNFINISHED_BYTES = 2 * MAX_MESSAGE_SIZE;

/** Publishes a message of any size up to MAX_MESSAGE_SIZE. False if it was not sent. */
export function publishLarge(fabric: Fabric, subject: string, message: Uint8Array): boolean {
  if (message.length <= fabric.maxPayload) return fabric.publish(subject, message);

  const room = fabric.maxPayload - PART_HEADER_SIZE;
  const header = randomBytes(PART_HEADER_SIZE);
  header[0] = PART_MARK;
  header.writeUInt32BE(message.length, TOTAL_OFFSET);
  for (let position = 0; position < message.length; position += room) {
    header.writeUInt32BE(position, POSITION_OFFSET);
    const part = Buffer.concat([header, message.subarray(position, position + room)]);
    if (!fabric.publish(subject, part)) return false;
  }
  return true;
}

interface Unfinished {
  readonly bytes: Uint8Array;
  filled: number;
}

class Joiner {
  readonly #unfinished = new Map<string, Unfinished>();
  readonly #onGivenUp: () => void;
  #heldBytes = 0;

  constructor(onGivenUp: () => void) {
    this.#onGivenUp = onGivenUp;
  }

  add(part: Buffer): Uint8Array | 'unfinished' | 'malformed' {
    if (part.length <= PART_HEADER_SIZE) return 'malformed';
    const id = part.toString('hex', ID_OFFSET, ID_OFFSET + ID_SIZE);
    const position = part.readUInt32BE(POSITION_OFFSET);
    const body = part.subarray(PART_HEADER_SIZE);
    if (position === 0) this.#begin(id, part.readUInt32BE(TOTAL_OFFSET));

    const message = this.#unfinished.get(id);
    if (message?.filled !== position || position + body.length > message.bytes.length) {
      this.#forget(id);
      return 'malformed';
    }
    message.bytes.set(body, position);
    message.filled += body.length;
    if (message.filled < message.bytes.length) return 'unfinished';
    this.#forget(id);
    return message.bytes;
  }

  #begin(id: string, total: number): void {
    this.#forget(id);
    if (total > MAX_MESSAGE_SIZE) return;
    for (const oldest of this.#unfinished.keys()) {
      if (this.#heldBytes + total <= MAX_UNFINISHED_BYTES) break;
      this.#forget(oldest);
      this.#onGivenUp();
    }
    this.#unfinished.set(id, { bytes: new Uint8Array(total), filled: 0 });
    this.#heldBytes += total;
  }

  #forget(id: string): void {
    this.#heldBytes -= this.#unfinished.get(id)?.bytes.length ?? 0;
    this.#unfinished.delete(id);
  }
}

/** Hears what publishLarge sends, whole. There is no queue group, which would scatter a message's parts. */
export function subscribeLarge(
  fabric: Fabric,
  subject: string,
  handler: (message: Uint8Array) => void,
): Listener {
  const joiner = new Joiner(() => fabric.counters.malformed++);
  return fabric.subscribe(subject, (bytes) => {
    if (bytes[0] !== PART_MARK) return handler(bytes);
    const joined = joiner.add(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength));
    if (joined === 'malformed') fabric.counters.malformed++;
    else if (joined !== 'unfinished') handler(joined);
  });
}
