// What each spec requires of the tunnel header that a sender writes.

import { geneve, gre, gue, lisp, vxlan } from '@underpass/codecs/wire';
import type { PlaneName } from '@underpass/dataplane';

/** Takes the bytes from the header on, of which there are at least eight. Says what is wrong, if anything. */
type Inspection = (header: DataView, byDraft?: boolean) => string | undefined;

const RESERVED = 'a reserved bit is set';

function firstOf(...faults: readonly [boolean | number, string][]): string | undefined {
  return faults.find(([holds]) => holds)?.[1];
}

/** The group policy and RCO extensions each give a meaning to some reserved bits, and announce that by a flag. */
const ofVxlan: Inspection = (header) => {
  const flags = header.getUint16(0);
  const policy = flags & vxlan.Flag.groupPolicy ? 0x8048ffff : 0;
  const known = ((vxlan.Flag.vni | vxlan.Flag.remoteChecksum) << 16) | policy;
  return firstOf(
    [!(flags & vxlan.Flag.vni), 'the I flag is clear'],
    [header.getUint32(0) & ~known, RESERVED],
    [!(flags & vxlan.Flag.remoteChecksum) && header.getUint8(vxlan.Field.remoteChecksum), RESERVED],
  );
};

const ofVxlanGpe: Inspection = (header) =>
  firstOf(
    [header.getUint16(0) & vxlan.GpeFlag.version, 'the version is not 0'],
    [!(header.getUint16(0) & vxlan.GpeFlag.vni), 'the I flag is clear'],
    [header.getUint32(0) & 0xc0ffff00 || header.getUint8(7), RESERVED],
  );

const ofGeneve: Inspection = (header) => {
  const options: number[] = [];
  const end = geneve.headerLength(header, 0, header.byteLength);
  let next: number = geneve.HEADER_LENGTH;
  for (; next < end; next += geneve.optionLength(header, next)) options.push(next);
  // Where the lengths disagree, these are not options. That is another case's finding.
  if (next !== end) options.length = 0;
  const anyOption = (field: number, mask: number): boolean =>
    options.some((at) => header.getUint8(at + field) & mask);
  const flags = header.getUint8(geneve.Field.flags);
  const isCritical = anyOption(geneve.OptionField.type, geneve.CRITICAL_TYPE);
  return firstOf(
    [geneve.version(header, 0), 'the version is not 0'],
    [flags & 0x3f || header.getUint8(7) || anyOption(geneve.OptionField.length, 0xe0), RESERVED],
    [isCritical && !(flags & geneve.Flag.critical), 'an option is critical, and the C bit is clear'],
  );
};

const ofNvgre: Inspection = (header) =>
  firstOf([header.getUint16(gre.Field.flags) !== gre.Flag.key, 'the GRE flags are not K alone']);

/** `unused` are the bits of the first word that hold nothing unless N or V is set. */
const ofLisp =
  (reserved: number, unused: number): Inspection =>
  (header) => {
    const flags = header.getUint8(lisp.Field.flags);
    const { nonce, versions, instance, locatorStatus } = lisp.Flag;
    return firstOf(
      [flags & reserved, RESERVED],
      [flags & nonce && flags & versions, 'both N and V are set'],
      [
        !(flags & (nonce | versions)) && header.getUint32(0) & unused,
        'the nonce field is not zero, and N and V are clear',
      ],
      [
        flags & instance && !(flags & locatorStatus) && header.getUint8(7),
        'locator-status bits are set, and L is clear',
      ],
    );
  };

/** The draft has a 16-bit nonce and 8-bit map-versions beside the next protocol. RFC 9305 removed both. */
const ofLispGpe: Inspection = (header, byDraft) => {
  const flags = header.getUint8(lisp.Field.flags);
  const { nonce, echoRequest, versions, protocol } = lisp.Flag;
  if (!byDraft && flags & protocol && flags & (nonce | echoRequest | versions))
    return 'N, E or V is set beside P, which only the draft allows; --draft judges by that';
  return ofLisp(0, 0x00ffff00)(header);
};

const ofGue: Inspection = (header) => {
  const isUnknown =
    gue.variant(header, 0) === 0 && new gue.Layout().parse(header, 0, header.byteLength) === 'unknown-flag';
  return firstOf(
    [gue.variant(header, 0) > 1, 'the variant is reserved'],
    [isUnknown, 'an unassigned flag is set'],
  );
};

export const HEADER_FAULTS: Readonly<Partial<Record<PlaneName, Inspection>>> = {
  vxlan: ofVxlan,
  'vxlan-gpe': ofVxlanGpe,
  geneve: ofGeneve,
  nvgre: ofNvgre,
  lisp: ofLisp(lisp.Flag.protocol, 0),
  'lisp-l2': ofLisp(lisp.Flag.protocol, 0),
  'lisp-gpe': ofLispGpe,
  'lisp-compact': ofLisp(0, 0),
  gue: ofGue,
  gte: ofGue,
};
