// Addresses in control messages: an AFI and an address, or a LISP Canonical Address (RFC 8060).
//
//   plain     AFI:16 | address
//   LCAF      16387:16 | reserved:8 | flags:8 | type:8 | by type:8 | length:16 | body
//   type 1    AFI:16 | address, any number of times      AFI List
//   type 2    instance:32 | AFI:16 | address             Instance ID
//   type 16   planes:32 | AFI:16 | address               Multiple Data-Planes

import { FormatError } from '../error.ts';
import type { Address } from '../net/address.ts';
import type { Reader, Writer } from './cursor.ts';

const Afi = { none: 0, ipv4: 1, ipv6: 2, ieee802: 6, name: 17, lcaf: 16387, mac48: 16389 } as const;
const LcafType = { list: 1, instance: 2, dataPlanes: 16 } as const;

const AFI_LENGTH = 2;
const LCAF_VALUE_LENGTH = 4;
/** The whole instance ID is significant. Open Overlay Router sends this too. */
const INSTANCE_MASK_LENGTH = 32;
const MAX_LCAF_DEPTH = 4;

/** An endpoint identifier: an IPv4, IPv6 or MAC address within an instance. */
export interface Eid {
  readonly instance: number;
  readonly address: Address;
  /** Instance 0 is spelt out in an LCAF. A peer may only recognise an answer in its own spelling. */
  readonly explicitInstance?: boolean;
  /** A MAC address has AFI 16389 in place of 6. */
  readonly mac48?: boolean;
}

/** A routing locator. */
export interface Rloc {
  readonly address: Address;
  /** The Multiple Data-Planes bitmap. Without it the address is plain, and accepts only LISP. */
  readonly planes?: number | undefined;
}

/** What the layers of one address field said. `address` stays undefined if we cannot read it. */
interface AddressField {
  address: Address | undefined;
  afi: number;
  instance: number | undefined;
  planes: number | undefined;
}

/** Undefined for AFI 0 and for a kind of address that we only know how to step over. */
export function readEid(reader: Reader): Eid | undefined {
  const { address, afi, instance } = readField(reader);
  if (address === undefined) return undefined;
  const eid: Eid = { instance: instance ?? 0, address };
  if (instance !== 0 && afi !== Afi.mac48) return eid;
  return { ...eid, explicitInstance: instance === 0, mac48: afi === Afi.mac48 };
}

/** Undefined unless the field holds an IP address. */
export function readRloc(reader: Reader): Rloc | undefined {
  const { address, afi, planes } = readField(reader);
  if (address === undefined || !isIp(afi)) return undefined;
  return planes === undefined ? { address } : { address, planes };
}

const isIp = (afi: number): boolean => afi === Afi.ipv4 || afi === Afi.ipv6;

function readField(reader: Reader, depth = 0): AddressField {
  const field: AddressField = { address: undefined, afi: Afi.none, instance: undefined, planes: undefined };
  readLayer(reader, field, depth);
  return field;
}

function readLayer(reader: Reader, field: AddressField, depth: number): void {
  field.afi = reader.u16('an AFI');
  if (field.afi === Afi.lcaf) readLcaf(reader, field, depth + 1);
  else if (field.afi === Afi.name) skipName(reader);
  else if (field.afi === Afi.ipv4) field.address = reader.bytes(4, 'an IPv4 address');
  else if (field.afi === Afi.ipv6) field.address = reader.bytes(16, 'an IPv6 address');
  else if (field.afi === Afi.ieee802 || field.afi === Afi.mac48) field.address = reader.bytes(6, 'a MAC');
  else if (field.afi !== Afi.none) skipUnknown(reader, field.afi, depth);
}

/** Only the length of an LCAF around it says where the next field starts. */
function skipUnknown(reader: Reader, afi: number, depth: number): void {
  if (depth === 0) throw new FormatError(`unknown AFI ${afi} at byte ${reader.at - AFI_LENGTH}`);
  skipRest(reader);
}

function skipRest(reader: Reader): void {
  if (reader.at < reader.end) reader.skip(reader.end - reader.at, 'an LCAF body');
}

/** A list stands for its first IP address. The other members name or describe that. */
function readList(reader: Reader, field: AddressField, depth: number): void {
  while (reader.end - reader.at >= AFI_LENGTH) {
    const { address, afi, instance = field.instance, planes = field.planes } = readField(reader, depth);
    if (!field.address && isIp(afi)) Object.assign(field, { address, afi, instance, planes });
  }
}

function readLcaf(reader: Reader, field: AddressField, depth: number): void {
  if (depth > MAX_LCAF_DEPTH) throw new FormatError(`LCAFs are nested more than ${MAX_LCAF_DEPTH} deep`);
  const type = (reader.u32('an LCAF header') >>> 8) & 0xff;
  const length = reader.u16('an LCAF length');
  reader.require(length, 'an LCAF body');

  const outerEnd = reader.end;
  reader.end = reader.at + length;
  if (type === LcafType.instance) field.instance = reader.u32('an instance ID');
  if (type === LcafType.dataPlanes) field.planes = reader.u32('a data-plane bitmap');
  if (type === LcafType.instance || type === LcafType.dataPlanes) readLayer(reader, field, depth);
  if (type === LcafType.list) readList(reader, field, depth);
  skipRest(reader);
  reader.end = outerEnd;
}

function skipName(reader: Reader): void {
  const terminator = reader.source.indexOf(0, reader.at);
  reader.skip((terminator < 0 ? reader.end : terminator) + 1 - reader.at, 'a distinguished name');
}

export function writeEid(writer: Writer, eid: Eid | undefined): void {
  if (eid === undefined) {
    writer.u16(Afi.none, 'the AFI');
    return;
  }
  if (eid.instance !== 0 || eid.explicitInstance) {
    writeLcafHeader(writer, (LcafType.instance << 8) | INSTANCE_MASK_LENGTH, eid.address);
    writer.u32(eid.instance, 'the instance ID');
  }
  writePlain(writer, eid.address, eid.mac48 ? Afi.mac48 : Afi.ieee802);
}

export function writeRloc(writer: Writer, address: Address, planes: number | undefined): void {
  if (planes !== undefined) {
    writeLcafHeader(writer, LcafType.dataPlanes << 8, address);
    writer.u32(planes, 'the data-plane bitmap');
  }
  writePlain(writer, address, Afi.ieee802);
}

function writeLcafHeader(writer: Writer, typeAndDetail: number, address: Address): void {
  writer.u16(Afi.lcaf, 'the AFI');
  writer.u32(typeAndDetail, 'the LCAF type');
  writer.u16(LCAF_VALUE_LENGTH + AFI_LENGTH + address.length, 'the LCAF length');
}

function writePlain(writer: Writer, address: Address, macAfi: number): void {
  if (address.length === 4) writer.u16(Afi.ipv4, 'the AFI');
  else if (address.length === 16) writer.u16(Afi.ipv6, 'the AFI');
  else if (address.length === 6) writer.u16(macAfi, 'the AFI');
  else throw new FormatError(`an address has 4, 6 or 16 bytes, not ${address.length}`);
  writer.bytes(address);
}
