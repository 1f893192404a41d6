import { EtherType, Protocol, Space } from '../net/numbers.ts';
import { NextProtocol } from './gpe/wire.ts';
import { Signals } from './lisp/wire.ts';

/** What a tunnel can carry. The testbed's messages number the kinds in this order. */
export const PAYLOAD_KINDS = ['ipv4', 'ipv6', 'ethernet', 'nsh'] as const;
export type PayloadKind = (typeof PAYLOAD_KINDS)[number];

/**
 * Why a header cannot be accepted.
 * - `truncated`: the bytes end before the header does.
 * - `malformed`: it breaks a rule of its format.
 * - `version`: it is of a version that is not known.
 * - `unreadable`: it may be valid, but it uses a feature that hides the payload, such as an unknown flag.
 */
export type Fault = 'truncated' | 'malformed' | 'version' | 'unreadable';

export const MAX_REMOTE_CHECKSUMS = 8;
/** The value of `Header.next` when the header does not say what follows it. */
export const NO_NEXT = -1;

/**
 * What one tunnel header says, in the same terms for every format. A format's `read` fills it. One instance is
 * filled again and again, so that reading allocates nothing. Offsets count from the start of the view that was read.
 */
export class Header {
  /** The header's length, with its options and shims. If it is `truncated`, it needs at least this many bytes. */
  length = 0;
  /** Where the inner packet starts. */
  payload = 0;
  /** Undefined if the payload is of no such kind, or is encrypted, or is only a fragment. */
  kind: PayloadKind | undefined = undefined;
  /** The number by which the header announces its payload, and the registry that this number comes from. */
  next = NO_NEXT;
  space: Space = Space.etherType;

  /** The first thing found wrong. What the reader had found by then is still filled in. */
  fault: Fault | undefined = undefined;
  /** The fault in words, for people. */
  detail = '';

  /** The VNI, LISP instance, virtual subnet or GUE group. It is 0 if the header has none. */
  instance = 0;
  /** Where the instance lies, and how many bytes it takes. The length is 0 if the header has none. */
  instanceAt = 0;
  instanceLength = 0;
  /** The low byte of a GRE key, which NVGRE uses to spread flows over paths. */
  entropy = 0;
  readonly signals: Signals = new Signals();
  /** The group policy of the source, and that of the destination. */
  groupPolicy: number | undefined = undefined;
  destinationGroup: number | undefined = undefined;
  /** Where an iOAM trace of hops lies, or 0. */
  ioam = 0;
  /** Where GUE's fragment field lies, or 0 if the payload is whole. */
  fragment = 0;
  /** The sum of the outer addresses as the sender saw them, if the header gives it. A NAT may have changed them. */
  sentAddressSum: number | undefined = undefined;

  /** The checksums left to the receiver by RCO: where each sum starts and where its field is, by rising start. */
  readonly remoteStarts: number[] = [];
  readonly remoteFields: number[] = [];
  remoteCount = 0;

  /** The packet is a control or OAM message of the tunnel itself. */
  isControl = false;
  isEncrypted = false;
  /** The header holds a checksum, signature or sequence number, so it would be wrong for any other payload. */
  dependsOnPayload = false;
  /** Receivers ignore reserved bits, but they count against a guess that some bytes are of this format. */
  hasReservedBits = false;

  get hasInstance(): boolean {
    return this.instanceLength > 0;
  }

  clear(): void {
    this.kind = undefined;
    this.next = NO_NEXT;
    this.fault = undefined;
    this.instance = 0;
    this.instanceLength = 0;
    this.entropy = 0;
    this.signals.flags = 0;
    this.groupPolicy = undefined;
    this.destinationGroup = undefined;
    this.ioam = 0;
    this.fragment = 0;
    this.sentAddressSum = undefined;
    this.remoteCount = 0;
    this.isControl = false;
    this.isEncrypted = false;
    this.dependsOnPayload = false;
    this.hasReservedBits = false;
  }

  /** Every reader starts with this. It forgets the last header, and then claims the fixed part of the new one. */
  open(at: number, length: number, end: number): boolean {
    this.clear();
    return this.claim(at, length, end);
  }

  /** Takes the header at `at` to be `length` bytes long. Returns false if they are not all before `end`. */
  claim(at: number, length: number, end: number): boolean {
    this.length = length;
    this.payload = at + length;
    if (at + length <= end) return true;
    this.fail('truncated', 'it is cut short');
    return false;
  }

  fail(fault: Fault, detail: string): void {
    if (this.fault !== undefined) return;
    this.fault = fault;
    this.detail = detail;
  }

  announce(space: Space, next: number): void {
    this.space = space;
    this.next = next;
    if (space === Space.etherType) this.kind = kindOfEtherType(next);
    else if (space === Space.nextProtocol) this.kind = kindOfNextProtocol(next);
    else this.kind = next === Protocol.ipv4 ? 'ipv4' : next === Protocol.ipv6 ? 'ipv6' : undefined;
  }

  /** For a payload that names itself by its IP version. Anything but IPv6 is left for IPv4's parser to refuse. */
  announceIp(view: DataView, end: number): void {
    const isIpv6 = this.payload < end && view.getUint8(this.payload) >> 4 === 6;
    this.announce(Space.etherType, isIpv6 ? EtherType.ipv6 : EtherType.ipv4);
  }

  /** Takes the instance from the top `length` bytes of the 32-bit word at `at`. */
  readInstance(view: DataView, at: number, length: 3 | 4): void {
    this.instance = length === 3 ? view.getInt32(at) >>> 8 : view.getUint32(at);
    this.instanceAt = at;
    this.instanceLength = length;
  }

  addRemote(start: number, field: number): void {
    if (this.remoteCount === MAX_REMOTE_CHECKSUMS) {
      this.fail('malformed', 'it leaves too many checksums to the receiver');
      return;
    }
    const { remoteStarts, remoteFields } = this;
    let index = this.remoteCount++;
    for (; index > 0 && (remoteStarts[index - 1] ?? 0) > start; index--) {
      remoteStarts[index] = remoteStarts[index - 1] ?? 0;
      remoteFields[index] = remoteFields[index - 1] ?? 0;
    }
    remoteStarts[index] = start;
    remoteFields[index] = field;
  }

  /** Adds each `start:16 | offset:16` pair in `[at, end)`. Both numbers count from `base`. */
  readRemotePairs(view: DataView, at: number, end: number, base: number): void {
    for (let pair = at; pair < end; pair += 4)
      this.addRemote(base + view.getUint16(pair), base + view.getUint16(pair + 2));
  }
}

function kindOfEtherType(etherType: number): PayloadKind | undefined {
  if (etherType === EtherType.ethernet) return 'ethernet';
  if (etherType === EtherType.ipv4) return 'ipv4';
  if (etherType === EtherType.ipv6) return 'ipv6';
  return etherType === EtherType.nsh ? 'nsh' : undefined;
}

function kindOfNextProtocol(next: number): PayloadKind | undefined {
  if (next === NextProtocol.ipv4) return 'ipv4';
  if (next === NextProtocol.ipv6) return 'ipv6';
  if (next === NextProtocol.ethernet) return 'ethernet';
  return next === NextProtocol.nsh ? 'nsh' : undefined;
}
