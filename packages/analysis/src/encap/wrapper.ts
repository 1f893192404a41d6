import { type CaptureRecord, ethernetFrameOf, LinkType, packetOf } from '@underpass/capture';
import { EtherType, ethernet } from '@underpass/codecs/wire';
import {
  Arena,
  adoptNested,
  Batch,
  type DropReason,
  Encapsulator,
  Nic,
  type Packet,
  type PayloadKind,
  reopenChecksum,
  type Tunnel,
} from '@underpass/dataplane';
import { Adopter } from '@underpass/inspect';
import { recordAt } from '../records.ts';
import { counted, explained, grouped, Tally } from '../wording.ts';
import { type TunnelChoice, tunnelChooser, tunnelFor } from './tunnel.ts';

export interface WrapperOptions extends TunnelChoice {
  /** Whether to carry whole frames, or IP packets without their link header. By default the plane decides. */
  readonly payload?: 'ethernet' | 'ip';
}

interface Payload {
  readonly kind: PayloadKind;
  readonly bytes: Uint8Array;
}

const SKIPPED = {
  truncated: 'truncated (The snap length cut the record.)',
  malformed: 'malformed (The record ends inside its link header.)',
  'unsupported-protocol': 'unsupported-protocol (The record is neither IP nor Ethernet.)',
} as const;

/** The planes whose peers expect frames. The rest are routed, and carry a frame only if it is not IP. */
function isBridge({ plane }: Tunnel): boolean {
  return !plane.payloads.includes('ipv4');
}

/** Wraps the records of one capture in a tunnel, as a sender and its NIC would. */
export class Wrapper {
  readonly #tunnel: Tunnel;
  readonly #tunnelOf: (packet: Packet) => Tunnel;
  readonly #write: (record: CaptureRecord) => void;
  readonly #keepsFrame: (record: CaptureRecord) => boolean;
  readonly #arena = new Arena();
  readonly #encapsulator = new Encapsulator(this.#arena);
  readonly #nic: Nic;
  readonly #adopter = new Adopter();
  readonly #wrapped = new Batch();
  readonly #sent = new Batch();
  readonly #dropped = new Tally();
  readonly #remarks = new Tally();
  #read = 0;
  #written = 0;

  /** The bytes that `write` is given are lent for the call. It throws if the options describe no tunnel. */
  constructor(write: (record: CaptureRecord) => void, options: WrapperOptions) {
    const tunnel = tunnelFor(options);
    const keepsFrames = options.payload ? options.payload === 'ethernet' : isBridge(tunnel);
    if (keepsFrames && !tunnel.plane.payloads.includes('ethernet'))
      throw new Error(`${options.as} cannot carry Ethernet`);
    this.#tunnel = tunnel;
    this.#tunnelOf = tunnelChooser(options, tunnel);
    this.#write = write;
    this.#keepsFrame = ({ linkType }) =>
      keepsFrames && (options.payload !== undefined || linkType === LinkType.ethernet);
    this.#nic = new Nic(this.#arena, tunnel.site.nic);
  }

  wrap(record: CaptureRecord): void {
    this.#read++;
    const stripped = packetOf(record);
    const fault =
      stripped.kind === 'skipped'
        ? SKIPPED[stripped.reason]
        : this.#send(record, this.#payloadOf(record, stripped));
    if (fault) this.#dropped.add(`dropped as ${fault}`, this.#read);
  }

  /** Whether a packet was dropped. */
  get hasFinding(): boolean {
    return this.#dropped.total > 0;
  }

  /** Returns the lines that say what was done. */
  finish(): string[] {
    const dropped = this.hasFinding ? `, dropped ${grouped(this.#dropped.total)}` : '';
    const totals = `read ${counted(this.#read, 'packet')}, wrote ${grouped(this.#written)} as ${this.#tunnel.plane.name}`;
    return [totals + dropped, ...this.#dropped.lines(), ...this.#remarks.lines()];
  }

  #payloadOf(record: CaptureRecord, stripped: Payload): Payload {
    const frame = this.#keepsFrame(record) ? ethernetFrameOf(record) : undefined;
    if (frame) return { kind: 'ethernet', bytes: frame };
    const { kind, bytes } = stripped;
    const type = ((bytes[ethernet.Field.type] ?? 0) << 8) | (bytes[ethernet.Field.type + 1] ?? 0);
    const isNsh =
      kind === 'ethernet' && type === EtherType.nsh && this.#tunnel.plane.payloads.includes('nsh');
    return isNsh ? { kind: 'nsh', bytes: bytes.subarray(ethernet.HEADER_LENGTH) } : stripped;
  }

  /** Returns why the packet was dropped, if it was. */
  #send(record: CaptureRecord, payload: Payload): string | undefined {
    const [wrapped, sent] = [this.#wrapped, this.#sent];
    this.#arena.reset();
    for (const batch of [wrapped, sent, this.#encapsulator.replies]) batch.clear();
    const packet = this.#load(payload);
    const refusal = packet ? this.#tunnel.refusal(packet) : 'malformed-packet';
    if (!packet || refusal) return this.#explain(refusal ?? 'malformed-packet', payload.kind);

    this.#encapsulator.encapsulate(packet, this.#tunnelOf(packet), wrapped);
    this.#remark();
    for (let index = 0; index < wrapped.count; index++) this.#nic.transmit(wrapped.at(index), sent);
    for (let index = 0; index < sent.count; index++)
      this.#write(recordAt(record, LinkType.raw, sent.at(index).bytes()));
    this.#written += sent.count;
    const verdict = [wrapped, sent].find((batch) => batch.verdictCount > 0)?.verdictAt(0);
    return verdict && verdict !== 'merged' ? this.#explain(verdict, payload.kind) : undefined;
  }

  /** Notes a header that the last packet lost, or that it kept although the options asked otherwise. */
  #remark(): void {
    const { saved } = this.#encapsulator;
    if (this.#tunnel.stream?.options.flavour === 'transport' && saved === 0)
      this.#remarks.add('sent with the IP header, which the connection could not stand for', this.#read);
    else if (this.#tunnel.plane.name === 'nvgre' && saved > 0)
      this.#remarks.add('sent without the VLAN tag, as NVGRE requires', this.#read);
  }

  #explain(reason: DropReason, kind: PayloadKind): string {
    if (reason === 'payload-not-carried')
      return `${reason} (${this.#tunnel.plane.name} cannot carry ${kind}.)`;
    if (reason !== 'too-big') return explained(reason);
    return `too-big (The tunnel carries ${this.#tunnel.innerMtu(kind, false)} bytes, and the packet may not be cut.)`;
  }

  #load({ kind, bytes }: Payload): Packet | undefined {
    const packet = this.#arena.load(bytes, kind, 0);
    if (!adoptNested(packet) && !this.#adopter.adopt(packet)) return undefined;
    // RCO applies to a checksum that is yet to be made. A finished packet must not come to be cut for that.
    if (this.#tunnel.rco && packet.length <= this.#tunnel.innerMtu(kind)) reopenChecksum(packet);
    return packet;
  }
}
