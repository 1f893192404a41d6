// The structures of sendmmsg(2), recvmmsg(2) and cmsg(3).

/** struct mmsghdr. */
export const Message = {
  name: 0,
  nameLength: 8,
  parts: 16,
  partCount: 24,
  control: 32,
  controlLength: 40,
  length: 56,
  size: 64,
} as const;

/** struct iovec. */
export const Part = { base: 0, length: 8, size: 16 } as const;

/** struct cmsghdr. */
export const Control = { length: 0, level: 8, name: 12, data: 16 } as const;

/** Each message has a slot for its peer's address and, after that, its ancillary data. */
export const Slot = { name: 0, control: 32, size: 192 } as const;

export function alignControl(length: number): number {
  return (length + 7) & ~7;
}
