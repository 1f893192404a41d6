import { Floats, Ints } from '@underpass/analysis/tables';

export const Mark = {
  /** It went to several endpoints, so the other capture may hold any one of its copies. */
  flooded: 1 << 16,
  fragment: 1 << 17,
  /** It is a further copy of a packet that is already in the log. */
  repeat: 1 << 18,
} as const;

const SOURCE_PORT_MASK = 0xffff;
const HOSTS_SHIFT = 19;
const SIZE_BITS = 17;
const MAX_SIZE = (1 << SIZE_BITS) - 1;

/** With two captures: what must be remembered of each record until they are matched. It takes 24 bytes a record. */
export class PacketLog {
  readonly time: Floats = new Floats();
  /** For a tunnel packet: its fingerprint, and the record before it in its stream. Otherwise 0. */
  readonly fingerprint: Ints = new Ints();
  readonly previous: Ints = new Ints();
  /** The direction's number above the size. */
  readonly #places = new Ints();
  /** A hash of the hosts, above the marks, above the outer source port. */
  readonly #traits = new Ints();

  /** `size` is that of the outer packet on the wire. For a fragment, it is that of the whole datagram. */
  setTunnel(packet: number, direction: number, size: number, sourcePort: number): void {
    this.#places.set(packet, (direction << SIZE_BITS) | Math.min(size, MAX_SIZE));
    this.mark(packet, sourcePort & SOURCE_PORT_MASK);
  }

  /** `hash` is that of the innermost addresses. Bare packets have one too. */
  setHosts(packet: number, hash: number): void {
    this.mark(packet, (hash | 1) << HOSTS_SHIFT);
  }

  mark(packet: number, marks: number): void {
    this.#traits.set(packet, this.#traits.get(packet) | marks);
  }

  has(packet: number, marks: number): boolean {
    return (this.#traits.get(packet) & marks) !== 0;
  }

  /** The number of its direction, or 0 for a record that is not counted as a tunnel packet. */
  direction(packet: number): number {
    return this.#places.get(packet) >>> SIZE_BITS;
  }

  size(packet: number): number {
    return this.#places.get(packet) & MAX_SIZE;
  }

  sourcePort(packet: number): number {
    return this.#traits.get(packet) & SOURCE_PORT_MASK;
  }

  /** 0 if its addresses were not read. */
  hosts(packet: number): number {
    return this.#traits.get(packet) >>> HOSTS_SHIFT;
  }
}
