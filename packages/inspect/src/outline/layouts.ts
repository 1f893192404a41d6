// Layouts that only an observer needs, and so no codec gives.

export const ArpField = {
  hardwareType: 0,
  protocolType: 2,
  hardwareLength: 4,
  protocolLength: 5,
  operation: 6,
  addresses: 8,
} as const;

/** The fields of the TCP header that compact LISP keeps start this far into a whole one. */
export const COMPACT_TCP_SHIFT = 4;

/** `start:16 | offset:16`, as GUE, Geneve and LISP-GPE carry Remote Checksum Offload. */
export const RemotePair = { start: 0, offset: 2, length: 4 } as const;

export const ECM_LENGTH = 4;
export const ECM_FIRST_BYTE = { mask: 0xf8, withoutSecurity: 0x80 } as const;
