// Mapping records and their locators (RFC 9301 section 5.4).
//
//   record    TTL:32 | locator count:8 | mask length:8 | action:3 | A:1 | 0:12 | 0:4 | version:12 | EID
//   locator   priority:8 | weight:8 | multicast priority:8 | multicast weight:8 | flags:16 | RLOC
//   flags     prefix length:8 | 0:3 | Underpass:1 | prefix:1 | L:1 | p:1 | R:1
//
// The RFC leaves all but L, p and R unused. Underpass's own flags count only beside the Multiple Data-Planes
// LCAF, and those of a prefix only if that names a compact plane.

import { FormatError } from '../error.ts';
import type { Address, Prefix } from '../net/address.ts';
import { fitting, flag, Reader, Writer } from './cursor.ts';
import { type Eid, readEid, readRloc, writeEid, writeRloc } from './lcaf.ts';

export interface EidPrefix extends Eid, Prefix {}

/** What an ITR does with packets for a record that has no locators. */
export const Action = {
  none: 0,
  nativelyForward: 1,
  sendMapRequest: 2,
  drop: 3,
  dropPolicyDenied: 4,
  dropAuthenticationFailure: 5,
} as const;

export interface Locator {
  /** Undefined for a kind of locator that we do not know. Nothing may be sent to it. */
  readonly address: Address | undefined;
  /** Such a locator's bytes, from its AFI on. */
  readonly opaque?: Uint8Array | undefined;
  /** The Multiple Data-Planes bitmap. Without it the locator is plain, and accepts only LISP. */
  readonly planes?: number | undefined;
  /** Makes the locator a compact LISP prefix. */
  readonly prefixLength?: number | undefined;
  /** An Underpass router is there: its map-versions are digests, and its LISP-GPE is the draft's. */
  readonly underpass?: boolean | undefined;
  /** Lower is preferred; 255 forbids unicast. */
  readonly priority: number;
  readonly weight: number;
  /** 255 unless given. */
  readonly multicastPriority?: number;
  readonly multicastWeight?: number;
  readonly local?: boolean;
  readonly probed?: boolean;
  readonly reachable: boolean;
}

export interface MappingRecord {
  readonly eid: EidPrefix;
  /** 0 withdraws the mapping; 0xffffffff leaves its lifetime to the receiver. */
  readonly ttlMinutes: number;
  /** One of `Action`; `none` unless given. */
  readonly action?: number;
  readonly authoritative?: boolean;
  /** 12 bits; 0 means unversioned. */
  readonly version?: number;
  readonly locators: readonly Locator[];
}

const ACTION_SHIFT = 13;
const MAX_ACTION = 7;
const AUTHORITATIVE = 0x1000;
const VERSION_MASK = 0x0fff;
const LocatorFlag = {
  underpass: 0x0010,
  prefix: 0x0008,
  local: 0x0004,
  probed: 0x0002,
  reachable: 0x0001,
} as const;
const PREFIX_LENGTH_SHIFT = 8;
const COMPACT_PLANES = 0x0300;
const NO_MULTICAST = 255;

/** Records whose EID is of a kind that we do not know are stepped over and left out. */
export function readRecords(reader: Reader, count: number): MappingRecord[] {
  const records: MappingRecord[] = [];
  for (let index = 0; index < count; index++) {
    const record = readRecord(reader);
    if (record) records.push(record);
  }
  return records;
}

function readRecord(reader: Reader): MappingRecord | undefined {
  const ttlMinutes = reader.u32('a record TTL');
  const locatorCount = reader.u8('a locator count');
  const maskLength = reader.u8('a mask length');
  const flags = reader.u16('a record action');
  const version = reader.u16('a map-version') & VERSION_MASK;
  const eid = readEidPrefix(reader, maskLength);
  const locators: Locator[] = [];
  for (let index = 0; index < locatorCount; index++) locators.push(readLocator(reader));
  const authoritative = (flags & AUTHORITATIVE) !== 0;
  return eid && { eid, ttlMinutes, action: flags >> ACTION_SHIFT, authoritative, version, locators };
}

export function readEidPrefix(reader: Reader, length: number): EidPrefix | undefined {
  const eid = readEid(reader);
  if (eid === undefined) return undefined;
  const { instance, address } = eid;
  prefixLengthFor(address, length);
  // A spread here would be a tenth of a map-server's work on each request.
  return eid.explicitInstance || eid.mac48 ? { ...eid, length } : { instance, address, length };
}

function readLocator(reader: Reader): Locator {
  const priority = reader.u8('a locator priority');
  const weight = reader.u8('a locator weight');
  const multicastPriority = reader.u8('a multicast priority');
  const multicastWeight = reader.u8('a multicast weight');
  const flags = reader.u16('a locator flag word');
  const start = reader.at;
  const rloc = readRloc(reader);
  const isPrefix = rloc && (rloc.planes ?? 0) & COMPACT_PLANES && flags & LocatorFlag.prefix;
  return {
    address: rloc?.address,
    opaque: rloc ? undefined : reader.copyAt(start, reader.at - start),
    planes: rloc?.planes,
    prefixLength: isPrefix ? prefixLengthFor(rloc.address, flags >> PREFIX_LENGTH_SHIFT) : undefined,
    underpass: rloc?.planes !== undefined && flags & LocatorFlag.underpass ? true : undefined,
    priority,
    weight,
    multicastPriority,
    multicastWeight,
    local: (flags & LocatorFlag.local) !== 0,
    probed: (flags & LocatorFlag.probed) !== 0,
    reachable: (flags & LocatorFlag.reachable) !== 0,
  };
}

export function prefixLengthFor(address: Address, length: number): number {
  return fitting(length, address.length * 8, 'a prefix length');
}

export function writeRecord(writer: Writer, record: MappingRecord): void {
  const action = fitting(record.action ?? Action.none, MAX_ACTION, 'the action');
  writer.u32(record.ttlMinutes, 'the record TTL');
  writer.u8(record.locators.length, 'the locator count');
  writer.u8(prefixLengthFor(record.eid.address, record.eid.length), 'the mask length');
  writer.u16((action << ACTION_SHIFT) | flag(record.authoritative, AUTHORITATIVE), 'the action');
  writer.u16(fitting(record.version ?? 0, VERSION_MASK, 'the map-version'), 'the map-version');
  writeEid(writer, record.eid);
  for (const locator of record.locators) writeLocator(writer, locator);
}

function writeLocator(writer: Writer, locator: Locator): void {
  writer.u8(locator.priority, 'the priority');
  writer.u8(locator.weight, 'the weight');
  writer.u8(locator.multicastPriority ?? NO_MULTICAST, 'the multicast priority');
  writer.u8(locator.multicastWeight ?? 0, 'the multicast weight');
  writer.u16(locatorFlags(locator), 'the locator flags');
  if (locator.address) writeRloc(writer, locator.address, locator.planes);
  else if (locator.opaque) writer.bytes(locator.opaque);
  else throw new FormatError('a locator needs an address or opaque bytes');
}

function locatorFlags({ address, prefixLength, underpass, local, probed, reachable }: Locator): number {
  const state =
    flag(underpass, LocatorFlag.underpass) |
    flag(local, LocatorFlag.local) |
    flag(probed, LocatorFlag.probed) |
    flag(reachable, LocatorFlag.reachable);
  if (address === undefined || prefixLength === undefined) return state;
  return (prefixLengthFor(address, prefixLength) << PREFIX_LENGTH_SHIFT) | LocatorFlag.prefix | state;
}

/** One record alone, for storing, comparing or measuring it. */
export function encodeRecord(record: MappingRecord): Uint8Array {
  const writer = new Writer();
  writeRecord(writer, record);
  return writer.finish();
}

export function decodeRecord(bytes: Uint8Array, at = 0): MappingRecord {
  const reader = new Reader(bytes);
  reader.skip(at, 'what precedes the record');
  const record = readRecord(reader);
  if (!record) throw new FormatError('the record has an unknown kind of EID');
  return record;
}
