import { crc32 } from 'node:zlib';
import { ip as ipHeader, ipv4, ipv6 } from '@underpass/codecs/wire';
import { Key, KeyTable } from './tables.ts';

/** Real captures have a few dozen. */
const MAX_SHAPES = 1 << 16;
const RECENT_SHAPES = 8;

/** One header of a packet. */
export interface Part {
  name: string;
  start: number;
  end: number;
  /** Whether it makes what follows a packet in a tunnel. */
  isTunnel: boolean;
  /** What the tunnel is called. That is its plane, if it is of one. */
  label: string;
  /** Where in the header its VNI or other instance lies, and how many bytes that takes. The length is 0 if it has none. */
  instanceAt: number;
  instanceLength: number;
}

export const TRANSPORTS: readonly string[] = ['tcp', 'udp', 'icmp', 'icmpv6', 'sctp'];

export const isIp = (part: Part | undefined): boolean => part?.name === 'ipv4' || part?.name === 'ipv6';

export function addressLength({ name }: Part): number {
  return name === 'ipv4' ? ipv4.ADDRESS_LENGTH : ipv6.ADDRESS_LENGTH;
}

/** Where an IP header's source address is. Its destination follows. */
export function sourceAt(ip: Part): number {
  return ip.start + ipHeader.addressesField(ip.name === 'ipv4' ? 4 : 6);
}

/**
 * Which headers a packet has, and where. The core is the innermost packet: what stays the same when tunnels are
 * put on and taken off. Packets share their shapes, so that each costs a number.
 */
export class Shape {
  readonly parts: readonly Part[];
  /** The place in `parts` of the core's IP header, or the length of `parts` if the core is not IP. */
  readonly core: number;
  readonly ip: Part | undefined;
  /** Absent for another protocol. The snap length may have cut it. */
  readonly transport: Part | undefined;
  readonly outerIp: Part | undefined;
  /** Such as `vxlan`, or `gre, mpls`. Empty if there is no tunnel. */
  readonly tunnels: string;
  /** The outermost tunnel's header. */
  readonly tunnel: Part | undefined;
  /** A hash of `tunnels`, or 0 if there is none. */
  readonly tunnelNumber: number;
  /** How many IP headers surround the core. */
  readonly depth: number;
  /** Where the core's payload starts. */
  readonly payload: number;
  readonly isTcp: boolean;
  readonly isUdp: boolean;

  constructor(parts: readonly Part[]) {
    this.parts = parts;
    const last = parts.at(-1);
    this.transport = last && TRANSPORTS.includes(last.name) ? last : undefined;
    this.ip = this.transport || isIp(last) ? parts.findLast(isIp) : undefined;
    this.core = this.ip ? parts.indexOf(this.ip) : parts.length;
    this.outerIp = parts.find(isIp);
    this.payload = last?.end ?? 0;
    this.isTcp = last?.name === 'tcp';
    this.isUdp = last?.name === 'udp';
    const around = parts.slice(0, this.core);
    this.depth = around.filter(isIp).length;
    const names = around.filter((part) => part.isTunnel).map((part) => part.label);
    this.tunnels = names.join(', ') || (this.depth > 0 ? 'ip-in-ip' : '');
    this.tunnel = around.find((part) => part.isTunnel);
    this.tunnelNumber = crc32(this.tunnels) | 0;
  }
}

export class Shapes {
  readonly #table = new KeyTable();
  readonly #shapes: Shape[] = [new Shape([])];
  readonly #names = new Map<string, number>();
  readonly #key = new Key();
  readonly #recent: number[] = [];

  at(number: number): Shape {
    return this.#shapes[number] as Shape;
  }

  /** The number of the shape that the first `count` of `parts` make. They may be reused afterwards. */
  numberOf(parts: readonly Part[], count: number): number {
    for (const number of this.#recent) if (isSame(this.at(number).parts, parts, count)) return number;
    const key = this.#key.start(count);
    for (let index = 0; index < count; index++) {
      const { label, start, end, instanceLength } = parts[index] as Part;
      key.add((this.#numberOfName(label) << 22) ^ (start << 11) ^ end).add(instanceLength);
    }
    const number = this.#table.add(key);
    if (number > MAX_SHAPES) {
      throw new Error(`the captures are over the limit of ${MAX_SHAPES} different stacks of headers`);
    }
    this.#shapes[number] ??= new Shape(parts.slice(0, count).map((part) => ({ ...part })));
    if (this.#recent.unshift(number) > RECENT_SHAPES) this.#recent.pop();
    return number;
  }

  #numberOfName(name: string): number {
    return this.#names.get(name) ?? this.#names.set(name, this.#names.size).size - 1;
  }
}

function isSame(known: readonly Part[], parts: readonly Part[], count: number): boolean {
  if (known.length !== count) return false;
  for (let index = count - 1; index >= 0; index--) {
    const a = known[index] as Part;
    const b = parts[index] as Part;
    if (
      a.end !== b.end ||
      a.start !== b.start ||
      a.label !== b.label ||
      a.instanceLength !== b.instanceLength
    )
      return false;
  }
  return true;
}
