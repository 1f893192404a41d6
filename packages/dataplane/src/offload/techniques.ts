// The ways to get two checksums written with a NIC that writes at most one.

export type Technique = 'none' | 'outer-offload' | 'derived' | 'rco' | 'lco' | 'inner-offload' | 'software';

export interface Plan {
  readonly technique: Technique;
  /**
   * What becomes of the inner checksum.
   * - `kept`: it needs nothing, or is not sent.
   * - `host`: the host writes it before adding the tunnel header.
   * - `remote`: the decapsulator writes it.
   * - `last`: it is the packet's one offloaded checksum, written after the outer one.
   */
  readonly inner: 'kept' | 'host' | 'remote' | 'last';
  /** For the trace. */
  readonly why: string;
}

const plan = (technique: Technique, inner: Plan['inner'], why: string): Plan => ({ technique, inner, why });

export const NOTHING_TO_DO = plan(
  'none',
  'kept',
  'The packet is final and the tunnel has no outer checksum.',
);
export const OUTER_OFFLOAD = plan(
  'outer-offload',
  'kept',
  'Only the outer checksum is left, and it is offloaded.',
);
export const OUTER_IN_SOFTWARE = plan(
  'software',
  'kept',
  'Only the outer checksum is left, and the NIC cannot write it.',
);
export const DERIVED = plan(
  'derived',
  'kept',
  'Compact LISP derives the outer checksum from the inner one that it omits.',
);
export const REMOTE = plan(
  'rco',
  'remote',
  'Both ends accept RCO: the outer checksum is offloaded, and the receiver derives the inner one from it.',
);
export const REMOTE_WITHOUT_OFFLOAD = plan(
  'rco',
  'remote',
  'Both ends accept RCO, but the NIC cannot write the outer checksum, so the host sums the packet once.',
);
export const LOCAL = plan(
  'lco',
  'last',
  'RCO is not available, so the inner checksum is offloaded and the host derives the outer one from the headers.',
);
export const INNER_OFFLOAD = plan(
  'inner-offload',
  'last',
  'The tunnel has no outer checksum, so the one offload goes to the inner checksum.',
);
export const NO_OFFLOAD = plan(
  'software',
  'last',
  'The NIC has no transmit offload, so the host sums the payload once and derives any outer checksum.',
);
export const BLIND_NIC = plan(
  'software',
  'host',
  'The NIC parses only plain TCP and UDP and cannot see into the tunnel, and RCO is not available.',
);
export const SEALED = plan(
  'software',
  'host',
  'The plane covers, encrypts or streams its payload, so the inner checksum must be final first.',
);
export const NOT_OFFLOADABLE = plan(
  'software',
  'host',
  'An offload would get this checksum wrong: it is a CRC, lies inside a payload that is no known tunnel, or has bytes after what it covers.',
);
