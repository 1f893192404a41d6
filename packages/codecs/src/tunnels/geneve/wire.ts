// Geneve (RFC 8926).
//
//   version:2 | option words:6 | O:1 | C:1 | 0:6 | EtherType:16 | VNI:24 | 0:8 | options
//   option   class:16 | critical:1 | type:7 | 0:3 | data words:5 | data
//
// Underpass's Remote Checksum Offload option holds { start:16 | offset:16 }, counted from this header.

export const Field = { versionAndLength: 0, flags: 1, etherType: 2, vni: 4 } as const;
export const HEADER_LENGTH = 8;
export const Flag = { control: 0x80, critical: 0x40 } as const;

export const OptionField = { class: 0, type: 2, length: 3, data: 4 } as const;
export const OPTION_HEADER_LENGTH = 4;
export const CRITICAL_TYPE = 0x80;
export const REMOTE_CHECKSUM_OPTION = { class: 0xff00, type: 0x81 } as const;

export interface OptionKind {
  readonly class: number;
  /** With the critical bit. */
  readonly type: number;
}

export function version(view: DataView, at: number): number {
  return view.getUint8(at) >> 6;
}

/** The header's length with its options, or 0 if it runs past `end`. */
export function headerLength(view: DataView, at: number, end: number): number {
  if (at + HEADER_LENGTH > end) return 0;
  const length = HEADER_LENGTH + (view.getUint8(at) & 0x3f) * 4;
  return at + length <= end ? length : 0;
}

export function vni(view: DataView, at: number): number {
  return view.getUint32(at + Field.vni) >>> 8;
}

/** An option's whole length. */
export function optionLength(view: DataView, at: number): number {
  return OPTION_HEADER_LENGTH + (view.getUint8(at + OptionField.length) & 0x1f) * 4;
}

export function isOption(view: DataView, at: number, kind: OptionKind): boolean {
  return (
    view.getUint16(at + OptionField.class) === kind.class &&
    view.getUint8(at + OptionField.type) === kind.type
  );
}

export function writeOptionHeader(view: DataView, at: number, kind: OptionKind, dataLength: number): void {
  view.setInt32(at, (kind.class << 16) | (kind.type << 8) | (dataLength >> 2));
}
