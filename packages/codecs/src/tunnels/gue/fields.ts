import { Space } from '../../net/numbers.ts';
import {
  describeRemotePairs,
  eightsAsBytes,
  type FieldList,
  flagsIn,
  nameIn,
  wordsAsBytes,
} from '../fields.ts';
import * as gte from './gte.ts';
import * as gue from './wire.ts';

const FRAGMENT_IDENTIFICATION_LENGTH = 5;
const gueFlags = flagsIn(gue.Flag);
const privateFlags = flagsIn({ remoteChecksum: gue.LINUX_REMOTE_CHECKSUM });
const controlTypeName = nameIn(gte.ControlType);
const layout = new gue.Layout();

export function describeGue(fields: FieldList): string {
  const { first, protocol, flags: flagsField } = gue.Field;
  fields.bits('variant', first, 1, 0xc0);
  const isControl = fields.bits('control', first, 1, gue.CONTROL);
  fields.bits('fields length', first, 1, 0x1f, wordsAsBytes);
  const nameOf = isControl ? controlTypeName : fields.namesOf(Space.ipProtocol);
  const type = fields.number(isControl ? 'control type' : 'protocol', protocol, 1, nameOf);
  const flags = fields.flags('flags', flagsField, 2, gueFlags);

  if (layout.parse(fields.view, fields.start, fields.start + fields.length) === 'ok')
    describeExtensions(fields);
  const content = `${isControl ? 'control, ' : ''}${nameOf(type) ?? type}`;
  return flags === 0 ? content : `${content} [${gueFlags(flags)}]`;
}

function describeExtensions(fields: FieldList): void {
  const { group, security, fragment, transform, remoteChecksum, checksum, natChecksum, crc, linuxPrivate } =
    layout;
  // Linux's dialect puts its remote checksum last.
  const isLinuxRemote = linuxPrivate !== 0 && remoteChecksum > linuxPrivate;
  if (group) fields.number('group', group, 4);
  if (security) describeSecurity(fields, security, layout.flags);
  if (fragment) describeFragment(fields, fragment);
  if (transform) {
    fields.hex('transform type', transform + gue.TransformField.type, 1);
    fields.number(
      'transformed protocol',
      transform + gue.TransformField.protocol,
      1,
      fields.namesOf(Space.ipProtocol),
    );
    fields.hex('transform info', transform + gue.TransformField.info, 2);
  }
  if (remoteChecksum && !isLinuxRemote) describeRemotePairs(fields, remoteChecksum, remoteChecksum + 4);
  if (checksum) {
    fields.hex('checksum', checksum + gue.ChecksumField.checksum, 2);
    fields.number('checksum coverage', checksum + gue.ChecksumField.coverage, 2);
  }
  if (natChecksum) fields.hex('nat address sum', natChecksum, 2);
  if (crc) {
    fields.number('crc coverage', crc + gue.CrcField.coverage, 2);
    fields.hex('crc', crc + gue.CrcField.crc, 4);
  }
  if (linuxPrivate) fields.flags('private flags', linuxPrivate, 4, privateFlags);
  if (isLinuxRemote) describeRemotePairs(fields, remoteChecksum, remoteChecksum + 4);
  // Laying the same flags out afresh shows where the fields end. It takes Linux's word to announce its option.
  layout.arrange(layout.flags);
  fields.data('surplus', layout.length - (linuxPrivate && !isLinuxRemote ? 4 : 0));
}

function describeSecurity(fields: FieldList, at: number, flags: number): void {
  if ((flags & gue.Flag.security) !== gue.Security.hmac) {
    fields.data('cookie', at, gue.securityLength(flags));
    return;
  }
  fields.number('hmac key id', at + gue.HmacField.keyId, 4);
  fields.number('hmac payload offset', at + gue.HmacField.payloadOffset, 2);
  fields.number('hmac payload length', at + gue.HmacField.payloadLength, 2);
  fields.data('hmac', at + gue.HmacField.digest, gue.HMAC_DIGEST_LENGTH);
}

function describeFragment(fields: FieldList, at: number): void {
  const { offset, protocol, identification } = gue.FragmentField;
  fields.bits('fragment offset', at + offset, 2, gue.FRAGMENT_OFFSET, eightsAsBytes);
  fields.bits('more fragments', at + offset, 2, gue.MORE_FRAGMENTS);
  fields.number('fragmented protocol', at + protocol, 1, fields.namesOf(Space.ipProtocol));
  fields.data('identification', at + identification, FRAGMENT_IDENTIFICATION_LENGTH);
}
