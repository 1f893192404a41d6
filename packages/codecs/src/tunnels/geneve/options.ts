import * as geneve from './wire.ts';

/** From IANA's registry: the last class of each range, and who has it. */
const CLASS_OWNERS: readonly (readonly [number, string | undefined])[] = [
  [0x00ff, undefined],
  [0x0100, 'Linux'],
  [0x0101, 'Open vSwitch'],
  [0x0102, 'OVN'],
  [0x0103, 'In-band Network Telemetry'],
  [0x0104, 'VMware'],
  [0x0105, 'Amazon'],
  [0x0106, 'Cisco'],
  [0x0107, 'Oracle'],
  [0x0110, 'Amazon'],
  [0x0118, 'IBM'],
  [0x0128, 'Ericsson'],
  [0x0129, 'Oxide'],
  [0x012f, undefined],
  [0x0131, 'Cisco'],
  [0x0135, 'Google'],
];

export function ownerOf(optionClass: number): string | undefined {
  return CLASS_OWNERS.find(([last]) => optionClass <= last)?.[1];
}

/** Whether the option at `at` is of a class that somebody's endpoints know. */
export function isRegisteredOption(view: DataView, at: number): boolean {
  return ownerOf(view.getUint16(at + geneve.OptionField.class)) !== undefined;
}

/** Whether the sound header at `at` has a critical option, other than RCO's, that `isKnown` does not accept. */
export function hasCriticalOption(
  view: DataView,
  at: number,
  isKnown: (view: DataView, option: number) => boolean,
): boolean {
  const end = at + geneve.headerLength(view, at, view.byteLength);
  for (let option = at + geneve.HEADER_LENGTH; option < end; option += geneve.optionLength(view, option)) {
    const isCritical = view.getUint8(option + geneve.OptionField.type) & geneve.CRITICAL_TYPE;
    if (isCritical && !geneve.isOption(view, option, geneve.REMOTE_CHECKSUM_OPTION) && !isKnown(view, option))
      return true;
  }
  return false;
}
