// The sums behind RCO, LCO and zero-pass, worked again from a journey's bytes so that a reader can follow them.
// One whose result lies in the step's packet is shown only if it comes to that value.

import { add, atOffset, finish, fold, subtract, sum, VALID } from '@underpass/checksum';
import { Protocol } from '@underpass/codecs/wire';
import type { Arithmetic, JourneyHop } from '../../api/packets.ts';

type Layer = JourneyHop['layers'][number];
type Line = Arithmetic['lines'][number];

const isTransport = ({ name }: Layer): boolean => name === 'tcp' || name === 'udp';
const isIp = ({ name }: Layer): boolean => name === 'ipv4' || name === 'ipv6';
const fieldOf = (layer: Layer | undefined, name: string): Layer['fields'][number] | undefined =>
  layer?.fields.find((field) => field.name === name);
const protocolOf = ({ name }: Layer): number => (name === 'tcp' ? Protocol.tcp : Protocol.udp);

/** A hop's packet, read as sums. */
class Sums {
  readonly bytes: Buffer;
  readonly layers: readonly Layer[];
  /** The outermost header with a checksum over what it carries. */
  readonly outer: Layer | undefined;

  constructor({ hex, layers }: JourneyHop) {
    this.bytes = Buffer.from(hex, 'hex');
    this.layers = layers;
    this.outer = layers.find((layer) => !isIp(layer) && fieldOf(layer, 'checksum'));
  }

  /** What these bytes add to a sum of the whole packet. */
  of(start: number, end = this.bytes.length): number {
    return atOffset(sum(this.bytes.subarray(start, end)), start);
  }

  headers(start: number, end: number): Layer[] {
    return this.layers.filter(({ offset, length }) => offset >= start && offset < end && length > 0);
  }

  /** 0 for a header that has none, such as GRE's. */
  pseudoHeader(layer: Layer): number {
    const source = fieldOf(this.headers(0, layer.offset).findLast(isIp), 'source');
    if (!source || !isTransport(layer)) return 0;
    const addresses = sum(this.bytes.subarray(source.offset, source.offset + 2 * source.length));
    return fold(addresses + protocolOf(layer) + this.bytes.length - layer.offset);
  }
}

/** A column of figures with its running total. */
class Working {
  readonly #lines: Line[] = [];
  #total = 0;

  plus(value: number, label: string): this {
    this.#total = add(this.#total, value);
    return this.#line(this.#lines.length === 0 ? 'start' : 'plus', value, label);
  }

  minus(value: number, label: string): this {
    this.#total = subtract(this.#total, value);
    return this.#line('minus', value, label);
  }

  /** Ends with the checksum at `offset` of the step's packet, if that is what the figures come to. */
  conclude(
    technique: Arithmetic['technique'],
    label: string,
    after: Sums,
    offset: number,
  ): Arithmetic | undefined {
    this.#line('total', this.#total, label);
    const written = offset + 2 <= after.bytes.length ? after.bytes.readUInt16BE(offset) : undefined;
    const checksum = finish(this.#total);
    // Zero has two forms, and UDP writes the other.
    if (written === undefined || written % VALID !== checksum % VALID) return undefined;
    const layer = after.layers.findLast((each) => each.offset <= offset)?.name;
    this.#line('complement', written, `the ${layer} checksum`);
    return { technique, offset, lines: this.#lines };
  }

  /** What starts at an odd byte has its sum in the other byte order. */
  alignTo(offset: number): this {
    if (offset % 2 === 0) return this;
    this.#total = atOffset(this.#total, offset);
    return this.#line('swap', this.#total, 'the same, for a start at an odd byte');
  }

  #line(operation: Line['operation'], value: number, label: string): this {
    this.#lines.push({ operation, value, label });
    return this;
  }
}

function nameIn({ outer }: Sums, layer: Layer): string {
  const isOuter = layer.offset <= (outer?.offset ?? 0) && (isIp(layer) || isTransport(layer));
  return layer.name === 'trailer' ? 'the padding' : `the ${isOuter ? 'outer ' : ''}${layer.name} header`;
}

function remote(before: JourneyHop, hop: JourneyHop): Arithmetic | undefined {
  const [wrapped, bare] = [new Sums(before), new Sums(hop)];
  const own = bare.layers.find(isTransport);
  const { outer } = wrapped;
  const inner = wrapped.layers.find((layer) => layer !== outer && isTransport(layer));
  const [field, seed] = [fieldOf(own, 'checksum'), fieldOf(inner, 'checksum')];
  if (!outer || !inner || !field || !seed || field.value === seed.value) return undefined;

  const working = new Working();
  const isVerified = before.checksum.state === 'unnecessary';
  if (isVerified) {
    const label = `all from the ${outer.name} header on: what its verified checksum implies`;
    working.plus(finish(wrapped.pseudoHeader(outer)), label);
  } else {
    working.plus(
      wrapped.of(0),
      `the whole packet, summed by the ${before.checksum.sum === undefined ? 'host' : 'NIC'}`,
    );
  }
  const padding = wrapped.layers.filter(({ name }) => name === 'trailer');
  for (const layer of [...wrapped.headers(isVerified ? outer.offset : 0, inner.offset), ...padding]) {
    working.minus(wrapped.of(layer.offset, layer.offset + layer.length), nameIn(wrapped, layer));
  }
  const label = `the ${inner.name} header, with its seed, and the payload`;
  return working.alignTo(inner.offset).conclude('rco', label, bare, field.offset);
}

function local(hop: JourneyHop): Arithmetic | undefined {
  const packet = new Sums(hop);
  const { outer } = packet;
  const inner = packet.layers.find(({ offset }) => offset === hop.checksum.start);
  const field = fieldOf(outer, 'checksum');
  if (!outer || !field || !inner || inner === outer) return undefined;

  const working = new Working();
  if (isTransport(outer)) working.plus(packet.pseudoHeader(outer), 'the outer pseudo-header');
  for (const layer of packet.headers(outer.offset, inner.offset)) {
    const all = packet.of(layer.offset, layer.offset + layer.length);
    if (layer === outer)
      working.plus(subtract(all, Number(field.value)), `${nameIn(packet, layer)}, without its checksum`);
    else working.plus(all, nameIn(packet, layer));
  }
  const seed = packet.pseudoHeader(inner);
  const promise = `the ${inner.name} header and payload, unread: the complement of the seed, 0x${seed.toString(16).padStart(4, '0')}`;
  return working
    .plus(finish(seed), promise)
    .conclude('lco', 'all that the outer checksum covers', packet, field.offset);
}

function zeroPass(before: JourneyHop, hop: JourneyHop): Arithmetic | undefined {
  const [frame, after] = [new Sums(before), new Sums(hop)];
  const [ip, ipAfter, { outer }] = [frame.layers.find(isIp), after.layers.find(isIp), frame];
  const source = fieldOf(ip, 'source');
  if (!ip || !ipAfter || !source || !outer || !isTransport(outer) || outer.offset < ip.offset)
    return undefined;

  const field = (before.checksum.start ?? 0) + (before.checksum.offset ?? 0);
  const uncovered = add(
    frame.of(ip.offset, source.offset),
    frame.of(source.offset + 2 * source.length, outer.offset),
  );
  return new Working()
    .plus(frame.of(ip.offset), 'the whole packet, summed as it came in')
    .minus(uncovered, `the ${ip.name} header, but for its addresses`)
    .plus(
      fold(protocolOf(outer) + frame.bytes.length - outer.offset),
      'the protocol and length of the pseudo-header',
    )
    .minus(frame.bytes.readUInt16BE(field), 'what the sender left in the field')
    .conclude(
      'zero-pass',
      `all that the ${outer.name} checksum covers`,
      after,
      field - ip.offset + ipAfter.offset,
    );
}

/** Under the redefined IPv6 header nothing is taken away. The receiver removes the field, so no hop may show it. */
function wholePacket(before: JourneyHop): Arithmetic | undefined {
  const frame = new Sums(before);
  const ip = frame.layers.find(({ name }) => name === 'zero-pass-ipv6');
  if (ip === undefined) return undefined;
  const total = frame.of(ip.offset);
  const lines: Line[] = [
    { operation: 'start', value: total, label: 'the whole packet, summed as it came in' },
    { operation: 'total', value: total, label: 'all that the checksum of the redefined header covers' },
    { operation: 'complement', value: finish(total), label: 'that checksum' },
  ];
  return { technique: 'zero-pass', lines };
}

/** The checksum that `hop` derived without summing the payload for it, if it derived one. */
export function arithmeticOf(before: JourneyHop | undefined, hop: JourneyHop): Arithmetic | undefined {
  if (before === undefined || hop.count === 0) return undefined;
  if (hop.step === 'encapsulate') return local(hop);
  if (hop.step === 'decapsulate') return remote(before, hop);
  const isInserted = before.checksum.state === 'deferred' && hop.checksum.state !== 'deferred';
  return isInserted ? (wholePacket(before) ?? zeroPass(before, hop)) : undefined;
}
