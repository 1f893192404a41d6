import { formatAddress } from '@underpass/codecs';
import { icmp, Protocol } from '@underpass/codecs/wire';
import { addressLength, type Part, type Shape, sourceAt } from './shape.ts';
import { hashBytes, Ints, Key, KeyTable } from './tables.ts';

export const Trait = {
  sent: 1,
  received: 2,
  /** SENT has more than one IPv4 identification in it, so an identification tells its packets apart. */
  countsIds: 4,
  /** One of its packets has been found in both captures. */
  anchored: 8,
  /** A packet of it arrived with the identification that it left with. */
  keepsIds: 16,
  /** A packet of it left with a seed and arrived finished. */
  completed: 32,
} as const;

const PORTS_LENGTH = 4;
const ECHO_TYPES: Readonly<Record<string, readonly number[]>> = {
  icmp: [icmp.Type.echoRequest, icmp.Type.echoReply],
  icmpv6: [icmp.TypeV6.echoRequest, icmp.TypeV6.echoReply],
};

/** Numbers the flows of both captures alike, and learns which ones a NAT has made of which. */
export class Flows {
  readonly #table = new KeyTable();
  readonly #key = new Key();
  readonly #traits = new Ints();
  /** For a flow that is another one translated: that other one. */
  readonly #origin = new Ints();
  readonly #paths = new KeyTable();
  /** For a flow that `split` made: the one that it was cut from. */
  readonly #base = new Ints();
  /** For a translated flow of TCP: what was added to its sequence numbers. */
  readonly shift: Ints = new Ints();

  /** The packet is at `at`, and has `captured` bytes. */
  numberOf(view: DataView, at: number, shape: Shape, protocol: number, captured: number): number {
    const key = this.#key.start(protocol);
    const { ip } = shape;
    if (ip) key.addBytes(view, at + sourceAt(ip), at + sourceAt(ip) + 2 * addressLength(ip));
    return this.#table.add(key.add(portsOf(view, at, shape, captured)));
  }

  /** Numbers a source and a destination address, from 2 on. `reverseOf` gives the number of the opposite way. */
  pathOf(view: DataView, at: number, ip: Part): number {
    const length = addressLength(ip);
    const source = at + sourceAt(ip);
    const from = hashBytes(view, source, source + length);
    const to = hashBytes(view, source + length, source + 2 * length);
    const pair = this.#paths.add(this.#key.start(Math.min(from, to)).add(Math.max(from, to)));
    return 2 * pair + Number(from > to);
  }

  /** A new flow with the addresses and ports of `flow`. */
  split(flow: number): number {
    const part = this.#table.add(this.#key.start(-1).add(this.#table.count));
    this.#base.set(part, this.baseOf(flow));
    return part;
  }

  baseOf(flow: number): number {
    return this.#base.get(flow) || flow;
  }

  isInBoth(flow: number): boolean {
    return this.has(flow, Trait.sent) && this.has(flow, Trait.received);
  }

  /** The flow that answers a packet, or 0 if neither capture has it. */
  answerTo(view: DataView, at: number, shape: Shape, captured: number): number {
    const { ip, transport } = shape;
    if (!ip || !transport) return 0;
    const source = at + sourceAt(ip);
    const destination = source + addressLength(ip);
    const ports = portsOf(view, at, shape, captured);
    const key = this.#key.start(Protocol[transport.name as keyof typeof Protocol]);
    key.addBytes(view, destination, destination + addressLength(ip)).addBytes(view, source, destination);
    return this.#table.find(key.add(hasPorts(transport) ? (ports << 16) | (ports >>> 16) : ports));
  }

  /** What the flow was before any NAT. */
  originOf(flow: number): number {
    return this.#origin.get(flow) || flow;
  }

  has(flow: number, trait: number): boolean {
    return (this.#traits.get(flow) & trait) !== 0;
  }

  mark(flow: number, traits: number): void {
    this.#traits.set(flow, this.#traits.get(flow) | traits);
  }

  /** Whether a flow of RECEIVED is not yet known to be any of SENT. */
  isStranger(received: number): boolean {
    return !this.has(this.originOf(received), Trait.sent);
  }

  translate(sent: number, received: number, shift = 0): void {
    if (shift !== 0) this.shift.set(received, shift);
    this.#origin.set(received, sent);
    this.mark(sent, Trait.received);
  }
}

export function reverseOf(path: number): number {
  return path ^ 1;
}

/** Both ports as one word. A NAT treats an echo's identifier as its port. */
export function portsOf(view: DataView, at: number, { transport }: Shape, captured: number): number {
  if (!transport || transport.start + PORTS_LENGTH > captured) return 0;
  const start = at + transport.start;
  if (hasPorts(transport)) return view.getInt32(start);
  const isEcho = ECHO_TYPES[transport.name]?.includes(view.getUint8(start));
  return isEcho && transport.end <= captured ? view.getUint16(start + icmp.Field.rest) : 0;
}

export function hasPorts(part: Part | undefined): boolean {
  return part !== undefined && part.name !== 'icmp' && part.name !== 'icmpv6';
}

export function addressText(view: DataView, at: number, length: number): string {
  return formatAddress(new Uint8Array(view.buffer, at, length));
}

/** "tcp 10.1.0.1:40000 > 10.2.0.1:80", as `check` names a flow. */
export function flowText(view: DataView, at: number, shape: Shape, captured: number): string {
  const { ip, transport } = shape;
  if (!ip) return 'frames that are not IP';
  const ports = hasPorts(transport) ? portsOf(view, at, shape, captured) : 0;
  const [source, destination] = [ports >>> 16, ports & 0xffff].map((port, place) => {
    const address = addressText(view, at + sourceAt(ip) + place * addressLength(ip), addressLength(ip));
    if (ports === 0) return address;
    return ip.name === 'ipv6' ? `[${address}]:${port}` : `${address}:${port}`;
  });
  return `${(transport ?? ip).name} ${source} > ${destination}`;
}
