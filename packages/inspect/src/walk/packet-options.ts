import type { Offload } from '@underpass/capture';
import type { Direction } from '@underpass/capture/link-header';
import type { PlaneName } from '@underpass/dataplane';
import type { TunnelFinder } from './tunnel-finder.ts';

/** What is known of a packet besides its bytes. */
export interface PacketOptions {
  /**
   * What the first byte begins: a name, an EtherType or a link type that is not known.
   * `gue` is a message of a GTE stream, or one that GUE's fragments made up.
   */
  readonly link: 'ethernet' | 'ip' | 'ppp' | 'nsh' | 'gue' | number | { readonly linkType: number };
  /** The plane of the outermost tunnel, whatever its port. */
  readonly plane?: PlaneName | undefined;
  /** Without one, tunnels are known by their assigned ports, and by what each packet shows by itself. */
  readonly tunnels?: TunnelFinder | undefined;
  /** The packet's length on the wire, less any frame check sequence. */
  readonly originalLength?: number;
  /** It may have been cut short with no record of its length. */
  readonly mayBeCut?: boolean;
  readonly direction?: Direction | undefined;
  /** What the capturing host says that offload had done to it, or had yet to do. */
  readonly offload?: Offload | undefined;
  /** It came in a stream, where no NIC can reach its checksums. */
  readonly isSealed?: boolean;
  /** For a packet that starts above IP: the sum of the two addresses that it travelled between. */
  readonly addressSum?: number;
  /** Likewise its two ports, added together. */
  readonly ports?: number;
}
