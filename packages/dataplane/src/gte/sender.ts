import { gte, gue } from '@underpass/codecs/wire';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';

export interface GteOptions {
  /**
   * `network`, the default, sends whole packets, and `variant1` does so with no GUE header.
   * `transport` leaves out the IP header, so the packets must be between the connection's own addresses.
   */
  readonly flavour?: 'network' | 'variant1' | 'transport';
  /** 1 to 4 bytes. */
  readonly lengthSize?: number;
  /** Sends the first message's GUE header once, as a template. Every later message must have the same. */
  readonly template?: boolean;
  /** The stream is for a real socket, so the encapsulator puts out bare messages rather than TCP segments. */
  readonly socket?: boolean;
}

/** The sending end of one GTE connection. Control messages go out in front of the next data message. */
export class GteSender {
  readonly options: GteOptions;
  /** Of an emulated connection, as are the next two. */
  readonly seed: number;
  sequence: number;
  opened = false;
  #wantedLengthSize: number;
  #lengthSize: number = gte.DEFAULT_LENGTH_SIZE;
  #template: Uint8Array | undefined;

  constructor(seed: number, options: GteOptions = {}) {
    if (options.template && options.flavour === 'variant1') {
      throw new RangeError('a GTE template must be GUE variant 0');
    }
    this.options = options;
    this.seed = seed;
    this.sequence = seed >>> 0;
    this.#wantedLengthSize = checkedLengthSize(options.lengthSize ?? gte.DEFAULT_LENGTH_SIZE);
  }

  get lengthSize(): number {
    return this.#wantedLengthSize;
  }

  set lengthSize(size: number) {
    if (this.#template) throw new RangeError('no GTE control message can follow a template');
    this.#wantedLengthSize = checkedLengthSize(size);
  }

  /** Turns a GUE packet into the next bytes of the stream. */
  frame(packet: Packet): DropReason | undefined {
    const { bytes } = packet.memory;
    const header = this.options.template
      ? packet.bytes().subarray(0, gue.headerLength(packet.view, packet.start))
      : undefined;
    if (header && this.#template && Buffer.compare(header, this.#template) !== 0)
      return 'payload-not-carried';
    const size = this.#wantedLengthSize;
    const length = packet.length - (header?.length ?? 0);
    const newTemplate = header && !this.#template ? header.slice() : undefined;
    if (length > Math.min(gte.maxLength(size), gte.MAX_MESSAGE_LENGTH)) return 'too-big';

    packet.start = packet.end - length;
    gte.writeLength(bytes, packet.push(size), size, length);
    if (newTemplate) {
      prepend(packet, gte.templateMessage(size, newTemplate));
      this.#template = newTemplate;
    }
    if (size !== this.#lengthSize) {
      prepend(packet, gte.lengthSizeMessage(this.#lengthSize, size));
      this.#lengthSize = size;
    }
    return undefined;
  }
}

function prepend(packet: Packet, message: Uint8Array): void {
  packet.memory.bytes.set(message, packet.push(message.length));
}

function checkedLengthSize(size: number): number {
  if (![1, 2, 3, 4].includes(size)) throw new RangeError(`a GTE length size must be 1 to 4, not ${size}`);
  return size;
}
