import { gte, gue } from '@underpass/codecs/wire';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import type { GteSettings } from '../settings.ts';

export interface GteOptions extends GteSettings {
  /**
   * The stream is for real sockets, so the encapsulator puts out messages rather than TCP segments.
   * - `true`: there is one socket. Control messages go in front of the data that they govern.
   * - `pool`: the caller keeps a socket for each `connection`, and starts it with the `preamble`.
   */
  readonly socket?: boolean | 'pool';
}

/** Packets that need yet another header share one more connection, with no template. */
const MOST_TEMPLATES = 16;

/** What one TCP connection's control messages have settled. */
export class GteChannel {
  readonly template: Uint8Array | undefined;
  lengthSize: number;
  /** Whether the preamble has gone out. */
  opened = false;
  /** Of an emulated connection, as is `sequence`. */
  readonly seed: number;
  sequence: number;

  constructor(seed: number, lengthSize: number, template: Uint8Array | undefined) {
    this.template = template;
    this.lengthSize = lengthSize;
    this.seed = seed;
    this.sequence = seed;
  }

  /** The control messages with which the connection starts. The length size comes first (section 4.2.3). */
  get preamble(): Uint8Array {
    const { lengthSize, template } = this;
    const messages: Uint8Array[] = [];
    if (lengthSize !== gte.DEFAULT_LENGTH_SIZE)
      messages.push(gte.lengthSizeMessage(gte.DEFAULT_LENGTH_SIZE, lengthSize));
    if (template) messages.push(gte.templateMessage(lengthSize, template));
    return Buffer.concat(messages);
  }
}

/** The sending end of GTE. A template holds for a whole connection, so each GUE header gets its own. */
export class GteSender {
  readonly options: GteOptions;
  /** That of the last message. */
  connection: GteChannel;
  /** Whether the last message was the first on its connection. */
  wasFirst = false;
  #channels: GteChannel[] = [];
  #seed: number;
  #lengthSize: number;

  constructor(seed: number, options: GteOptions = {}) {
    if (options.template && options.flavour === 'variant1') {
      throw new RangeError('a GTE template must be GUE variant 0');
    }
    this.options = options;
    this.#seed = seed >>> 0;
    this.#lengthSize = checkedLengthSize(options.lengthSize ?? gte.DEFAULT_LENGTH_SIZE);
    this.connection = new GteChannel(this.#seed, this.#lengthSize, undefined);
  }

  get lengthSize(): number {
    return this.#lengthSize;
  }

  set lengthSize(size: number) {
    if (this.connection.template) throw new RangeError('no GTE control message can follow a template');
    this.#lengthSize = checkedLengthSize(size);
  }

  get longestMessage(): number {
    return Math.min(gte.maxLength(this.#lengthSize), gte.MAX_MESSAGE_LENGTH);
  }

  /** The connections are broken. The next message opens a new one, and sends its control messages again. */
  reconnect(): void {
    this.#channels = [];
  }

  /** Turns a GUE packet into the next bytes of `connection`. */
  frame(packet: Packet): DropReason | undefined {
    const channel = this.#channelFor(packet);
    if (!channel) return 'payload-not-carried';
    const size = this.#lengthSize;
    const length = packet.length - (channel.template?.length ?? 0);
    if (length > this.longestMessage) return 'too-big';

    packet.start = packet.end - length;
    gte.writeLength(packet.memory.bytes, packet.push(size), size, length);
    if (size !== channel.lengthSize && channel.opened)
      prepend(packet, gte.lengthSizeMessage(channel.lengthSize, size));
    channel.lengthSize = size;
    if (!channel.opened && this.options.socket !== 'pool') prepend(packet, channel.preamble);
    this.wasFirst = !channel.opened;
    channel.opened = true;
    this.connection = channel;
    return undefined;
  }

  #channelFor(packet: Packet): GteChannel | undefined {
    const channels = this.#channels;
    if (!this.options.template) return channels[0] ?? this.#open(undefined);
    const header = packet.bytes().subarray(0, gue.headerLength(packet.view, packet.start));
    const known = channels.find(({ template }) => template && Buffer.compare(header, template) === 0);
    if (known || (this.options.socket === true && channels.length > 0)) return known;
    return (
      channels[MOST_TEMPLATES] ?? this.#open(channels.length < MOST_TEMPLATES ? header.slice() : undefined)
    );
  }

  #open(template: Uint8Array | undefined): GteChannel {
    const channel = new GteChannel(this.#seed, this.#lengthSize, template);
    // The port comes from all but the low two bits.
    this.#seed = (this.#seed + 4) >>> 0;
    this.#channels.push(channel);
    return channel;
  }
}

function prepend(packet: Packet, message: Uint8Array): void {
  packet.memory.bytes.set(message, packet.push(message.length));
}

function checkedLengthSize(size: number): number {
  if (![1, 2, 3, 4].includes(size)) throw new RangeError(`a GTE length size must be 1 to 4, not ${size}`);
  return size;
}
