import { gte, gue } from '@underpass/codecs/wire';
import { RemotePair } from '../outline/layouts.ts';
import { type Fields, flagsIn, nameIn } from './fields.ts';
import { eightsAsBytes, protocolName, wordsAsBytes } from './ip.ts';
import { describeRemotePairs } from './lisp.ts';

const gueFlags = flagsIn(gue.Flag);
const privateFlags = flagsIn({ remoteChecksum: gue.LINUX_REMOTE_CHECKSUM });
const controlTypeName = nameIn(gte.ControlType);
const FRAGMENT_IDENTIFICATION_LENGTH = 5;

export function describeGue(fields: Fields): string {
  const { first, protocol, flags: flagsField } = gue.Field;
  fields.bits('variant', first, 1, 0xc0);
  const isControl = fields.bits('control', first, 1, gue.CONTROL);
  fields.bits('fields length', first, 1, 0x1f, wordsAsBytes);
  const nameOf = isControl ? controlTypeName : protocolName;
  const type = fields.number(isControl ? 'control type' : 'protocol', protocol, 1, nameOf);
  const flags = fields.flags('flags', flagsField, 2, gueFlags);

  const layout = new gue.Layout();
  if (layout.parse(fields.view, fields.start, fields.start + fields.length) === 'ok')
    describeExtensions(fields, layout);
  const content = `${isControl ? 'control, ' : ''}${nameOf(type) ?? type}`;
  return flags === 0 ? content : `${content} [${gueFlags(flags)}]`;
}

export function describeEtherIp(fields: Fields): string {
  return `version ${fields.bits('version', 0, 1, 0xf0)}`;
}

function describeExtensions(fields: Fields, layout: gue.Layout): void {
  const { group, security, fragment, transform, remoteChecksum, checksum, natChecksum, crc, linuxPrivate } =
    layout;
  if (group) fields.number('group', group, 4);
  if (security) describeSecurity(fields, security, layout.flags);
  if (fragment) describeFragment(fields, fragment);
  if (transform) {
    fields.hex('transform type', transform + gue.TransformField.type, 1);
    fields.number('transformed protocol', transform + gue.TransformField.protocol, 1, protocolName);
    fields.hex('transform info', transform + gue.TransformField.info, 2);
  }
  if (remoteChecksum) describeRemotePairs(fields, remoteChecksum, remoteChecksum + RemotePair.length);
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
  // Linux's dialect puts its remote checksum last.
  fields.list.sort((a, b) => a.offset - b.offset);
  const last = fields.list.at(-1);
  const used = last ? last.offset + last.length - fields.start : gue.HEADER_LENGTH;
  fields.data('surplus', Math.ceil(used / 4) * 4);
}

function describeSecurity(fields: Fields, at: number, flags: number): void {
  if ((flags & gue.Flag.security) !== gue.Security.hmac) {
    fields.data('cookie', at, gue.securityLength(flags));
    return;
  }
  fields.number('hmac key id', at + gue.HmacField.keyId, 4);
  fields.number('hmac payload offset', at + gue.HmacField.payloadOffset, 2);
  fields.number('hmac payload length', at + gue.HmacField.payloadLength, 2);
  fields.data('hmac', at + gue.HmacField.digest, gue.HMAC_DIGEST_LENGTH);
}

function describeFragment(fields: Fields, at: number): void {
  const { offset, protocol, identification } = gue.FragmentField;
  fields.bits('fragment offset', at + offset, 2, gue.FRAGMENT_OFFSET, eightsAsBytes);
  fields.bits('more fragments', at + offset, 2, gue.MORE_FRAGMENTS);
  fields.number('fragmented protocol', at + protocol, 1, protocolName);
  fields.data('identification', at + identification, FRAGMENT_IDENTIFICATION_LENGTH);
}
