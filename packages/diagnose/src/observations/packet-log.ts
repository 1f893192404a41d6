import { Floats, Ints } from '@underpass/analysis/tables';

export const Mark = {
  /** It went to several endpoints, so the other capture may hold any one of its copies. */
  flooded: 1 << 16,
  fragment: 1 << 17,
  /** It is a further copy of a packet that is already in the log. */
  repeat: 1 << 18,
} as const;
export const SOURCE_PORT_MASK = 0xffff;

/** With two captures: what the comparison must be told of each tunnel packet, by its record's number. */
export class PacketLog {
  /** The number of its direction, or 0 for a record that is not counted as a tunnel packet. */
  readonly direction: Ints = new Ints();
  /** Its marks and its outer source port. */
  readonly marks: Ints = new Ints();
  /** The size of the outer packet on the wire. For a fragment, that of its whole datagram. */
  readonly size: Ints = new Ints();
  /** The record before it in its stream, or 0. */
  readonly previous: Ints = new Ints();
  readonly fingerprint: Ints = new Ints();
  /** These two are kept for bare packets as well. `hosts` is a hash of the innermost addresses, or 0. */
  readonly time: Floats = new Floats();
  readonly hosts: Ints = new Ints();
}
