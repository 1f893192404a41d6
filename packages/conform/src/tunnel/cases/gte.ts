// GTE's stream: its cutting, its control messages, and the errors that end it. Each case has its own connections.

import type { Socket } from 'node:net';
import { gte, gue, Protocol } from '@underpass/codecs/wire';
import { type Breach, Lost } from '../../case.ts';
import { viewOf, words } from '../../packets.ts';
import { must, should } from '../../rule.ts';
import type { Craft, Exchange, Peer } from '../peer.ts';
import { filler } from '../probe.ts';
import { messageOf, type StreamLink } from '../stream-link.ts';
import { bits } from './checks.ts';
import { type Check, type Entry, GTE } from './entry.ts';

/** Writes a stream, and remembers the packets in it. */
class Script {
  readonly parts: Uint8Array[] = [];
  readonly exchanges: Exchange[] = [];
  readonly #peer: Peer;
  #lengthSize: number = gte.DEFAULT_LENGTH_SIZE;
  #templateLength = 0;

  constructor(peer: Peer) {
    this.#peer = peer;
  }

  get bytes(): Buffer {
    return Buffer.concat(this.parts);
  }

  /** Adds `count` data messages. */
  packets(count = 1, craft: Craft = {}): this {
    for (let index = 0; index < count; index++) {
      const { exchange, draft } = this.#peer.prepare({ data: filler(5 + index), ...craft });
      this.exchanges.push(exchange);
      this.message(Buffer.concat([draft.header, draft.payload]).subarray(this.#templateLength));
    }
    return this;
  }

  lengthSize(size: number, reserved = 0): this {
    this.control(gte.ControlType.lengthSize, words(reserved, size));
    this.#lengthSize = size;
    return this;
  }

  /** Makes the usual GUE header the template. */
  template(): this {
    const { header } = this.#peer.prepare({}).draft;
    this.#templateLength = gue.headerLength(viewOf(header), 0);
    return this.control(gte.ControlType.template, header.subarray(0, this.#templateLength));
  }

  control(type: number, body: Uint8Array): this {
    return this.message(Buffer.concat([words((gue.CONTROL << 8) | type, 0), body]));
  }

  message(body: Uint8Array): this {
    this.parts.push(messageOf(body, this.#lengthSize));
    return this;
  }
}

type Writer = (script: Script) => Script;
type Cutter = (script: Script) => Uint8Array[];

const whole: Cutter = ({ bytes }) => [bytes];
const byteByByte: Cutter = ({ bytes }) => Array.from(bytes, (byte) => Uint8Array.of(byte));
/** Cuts the first message after one byte, the second after two, and so on, with no cut between messages. */
const staggered: Cutter = ({ parts }) =>
  [...parts, Buffer.alloc(0)].map((part, index) =>
    Buffer.concat([parts[index - 1]?.subarray(index) ?? Buffer.alloc(0), part.subarray(0, index + 1)]),
  );

const lengthSize =
  (body: Uint8Array): Writer =>
  (script) =>
    script.control(gte.ControlType.lengthSize, body);
const template =
  (first: number, flags: number, fieldLength: number): Writer =>
  (script) =>
    script.control(
      gte.ControlType.template,
      Buffer.concat([words((first << 8) | Protocol.ipv4, flags), Buffer.alloc(fieldLength)]),
    );

/** Reserved, and not among GTE's two. */
const UNKNOWN_CONTROL_TYPE = 0x7e;
const CLOSE_WAITS = 2;

export const GTE_STREAM: readonly Entry[] = [
  row(
    'one-write',
    must(GTE, '2.1'),
    delivers('five messages in one write', (script) => script.packets(5)),
  ),
  row(
    'byte-by-byte',
    must(GTE, '2.1'),
    delivers('two messages, a byte at a time', (script) => script.packets(2), byteByByte),
  ),
  row(
    'any-cut',
    must(GTE, '2.1'),
    delivers('messages that are each cut a byte later', (script) => script.packets(36), staggered),
  ),
  row('cut-off', must(GTE, '2.2'), forgetsTail),
  ...[1, 2, 3, 4].map((size) =>
    row(
      `length-size-${size}`,
      must(GTE, '4.1'),
      delivers(`a length size of ${size}`, (script) => script.lengthSize(size).packets(2)),
    ),
  ),
  row(
    'length-size-changes',
    must(GTE, '4.1'),
    delivers('a length size that changes twice', (script) =>
      script.packets().lengthSize(1).packets().lengthSize(3).packets(),
    ),
  ),
  row(
    'length-size-reserved',
    must(GTE, '4.1'),
    delivers('reserved bits in a length size message', (script) => script.lengthSize(2, 0x5a5a).packets()),
  ),
  row(
    'template',
    must(GTE, '4.2.3'),
    delivers('a template', (script) => script.template().packets(2)),
  ),
  row(
    'template-cut',
    must(GTE, '4.2.3'),
    delivers(
      'a length size and a template, a byte at a time',
      (script) => script.lengthSize(2).template().packets(),
      byteByByte,
    ),
  ),
  row(
    'close-on-length-size',
    must(GTE, '4.1'),
    closes({
      'a length size of 0': lengthSize(words(0, 0)),
      'a length size of 5': lengthSize(words(0, 5)),
      'a length size message that ends before its size': lengthSize(words(0)),
    }),
  ),
  row(
    'close-on-template-variant',
    must(GTE, '4.2.1'),
    closes({ 'a template of variant 1': template(0x40, 0, 0) }),
  ),
  row(
    'close-on-malformed-template',
    should(GTE, '4.2.1'),
    closes({ 'a template too short for its flags': template(0, gue.Flag.remoteChecksum, 0) }),
  ),
  row(
    'close-on-template-option',
    should(GTE, '4.2.2'),
    closes({
      'a template with a checksum': template(1, gue.Flag.checksum, 4),
      'a template with an alternate checksum': template(2, gue.Flag.crc, 8),
      'a template with a fragment option': template(2, gue.Flag.fragment, 8),
    }),
  ),
  row(
    'close-on-bad-header',
    should(GTE, '3.3.3'),
    closes({
      'an unassigned flag': (script) => script.packets(1, { edit: bits('0000 0008') }),
      'variant 2': (script) => script.packets(1, { edit: bits('80') }),
      'an unknown control type': (script) => script.control(UNKNOWN_CONTROL_TYPE, words()),
      'a message too short for a header': (script) => script.message(words(0)),
    }),
  ),
];

function row(name: string, rule: Entry['rules']['gte'], check: Check): Entry {
  return { name: `gte/${name}`, rules: { gte: rule }, check };
}

/** Writes on a new connection, and keeps that open while `judge` runs. */
async function converse<Verdict>(
  peer: Peer,
  pieces: Uint8Array[],
  judge: (socket: Socket) => Promise<Verdict>,
): Promise<Verdict> {
  const link = peer.link as StreamLink;
  const socket = (await link.dial()) ?? (await link.dial());
  if (!socket) throw new Lost();
  try {
    await link.write(socket, pieces);
    return await judge(socket);
  } finally {
    socket.destroy();
  }
}

/** Waits for `holds`, for longer than it takes the peer to answer some control packets. */
async function comesTrue(peer: Peer, holds: () => boolean): Promise<boolean> {
  for (let round = 0; round < CLOSE_WAITS; round++) {
    if (await peer.bell.until(() => holds() || undefined, peer.patienceMs / 2)) return true;
    await peer.exchange({});
  }
  return holds();
}

function delivers(
  what: string,
  write: Writer,
  cut: Cutter = whole,
): (peer: Peer) => Promise<Breach | undefined> {
  return (peer) => {
    const script = write(new Script(peer));
    const { exchanges } = script;
    const delivered = (): number =>
      exchanges.filter(({ probe, answer }) => answer && probe.isIntactIn(answer)).length;
    return converse(peer, cut(script), async (socket) => {
      if (await comesTrue(peer, () => delivered() === exchanges.length)) return undefined;
      const closed = socket.destroyed ? ', and closed the connection' : '';
      const got = `given ${what}, it delivered ${delivered()} of ${exchanges.length} packets${closed}`;
      return { got, due: 'an answer to each', sent: { bytes: script.bytes } };
    });
  };
}

async function forgetsTail(peer: Peer): Promise<Breach | undefined> {
  const tail = new Script(peer).packets().bytes.subarray(0, -3);
  await converse(peer, [tail], async (socket) => {
    socket.end();
    await peer.exchange({});
  });
  return delivers('a new connection after one that ended inside a message', (script) => script.packets(2))(
    peer,
  );
}

function closes(writers: Readonly<Record<string, Writer>>): Check {
  return async (peer) => {
    for (const [what, write] of Object.entries(writers)) {
      const { bytes } = write(new Script(peer));
      if (await converse(peer, [bytes], (socket) => comesTrue(peer, () => socket.destroyed))) continue;
      return { got: `it kept the connection open after ${what}`, due: 'a close', sent: { bytes } };
    }
    // A peer that has died closes its connections too.
    await peer.exchange({});
    return undefined;
  };
}
