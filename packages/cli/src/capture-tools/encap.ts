import { type CaptureRecord, ethernetFrameOf, LinkType, packetOf } from '@underpass/capture';
import { Meter, pseudoHeaderSum } from '@underpass/checksum';
import { EtherType, ethernet, Protocol, transport } from '@underpass/codecs/wire';
import {
  Arena,
  addressSum,
  Batch,
  type DropReason,
  Encapsulator,
  Nic,
  type Packet,
  type PayloadKind,
  type Tunnel,
} from '@underpass/dataplane';
import { Adopter } from '@underpass/inspect';
import { reportFinding, warn } from '../exit.ts';
import { type TunnelChoice, tunnelFor } from './encap-tunnel.ts';
import { CaptureInput } from './input.ts';
import type { OutputLink } from './options.ts';
import { CaptureOutput, recordAt } from './output.ts';
import { counted, explained, grouped, Tally, warnOfEach } from './wording.ts';

export interface EncapOptions extends TunnelChoice {
  readonly payload?: 'ethernet' | 'ip';
  readonly link: OutputLink;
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

const unmetered = new Meter();

export async function encap(inputPath: string, outputPath: string, options: EncapOptions): Promise<void> {
  const tunnel = tunnelFor(options);
  const keepsFrames = options.payload ? options.payload === 'ethernet' : isBridge(tunnel);
  if (keepsFrames && !tunnel.plane.payloads.includes('ethernet'))
    throw new Error(`${options.as} cannot carry Ethernet`);
  const input = new CaptureInput(inputPath);
  const output = new CaptureOutput(outputPath, input, { fixed: LinkType[options.link] });
  const wrapper = new Wrapper(
    tunnel,
    output,
    (record) => keepsFrames && (options.payload !== undefined || record.linkType === LinkType.ethernet),
  );
  await output.writeAll((records) => {
    for (const record of records) wrapper.wrap(record);
  });
  wrapper.report();
}

/** The planes whose peers expect frames. The rest are routed, and carry a frame only if it is not IP. */
function isBridge({ plane }: Tunnel): boolean {
  return plane.name === 'geneve' || !plane.payloads.includes('ipv4');
}

class Wrapper {
  readonly #tunnel: Tunnel;
  readonly #output: CaptureOutput;
  readonly #keepsFrame: (record: CaptureRecord) => boolean;
  readonly #arena = new Arena();
  readonly #encapsulator = new Encapsulator(this.#arena);
  readonly #nic: Nic;
  readonly #adopter = new Adopter();
  readonly #wrapped = new Batch();
  readonly #sent = new Batch();
  readonly #dropped = new Tally();
  #read = 0;
  #written = 0;

  constructor(tunnel: Tunnel, output: CaptureOutput, keepsFrame: (record: CaptureRecord) => boolean) {
    this.#tunnel = tunnel;
    this.#output = output;
    this.#keepsFrame = keepsFrame;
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

  report(): void {
    const dropped = this.#dropped.total > 0 ? `, dropped ${grouped(this.#dropped.total)}` : '';
    warn(
      `read ${counted(this.#read, 'packet')}, wrote ${grouped(this.#written)} as ${this.#tunnel.plane.name}${dropped}`,
    );
    warnOfEach(this.#dropped);
    if (dropped) reportFinding();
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

    this.#encapsulator.encapsulate(packet, this.#tunnel, wrapped);
    for (let index = 0; index < wrapped.count; index++) this.#nic.transmit(wrapped.at(index), sent);
    for (let index = 0; index < sent.count; index++)
      this.#output.add(recordAt(record, LinkType.raw, sent.at(index).bytes()));
    this.#written += sent.count;
    const verdict = [wrapped, sent].find((batch) => batch.verdictCount > 0)?.verdictAt(0);
    return verdict && verdict !== 'merged' ? this.#explain(verdict, payload.kind) : undefined;
  }

  #explain(reason: DropReason, kind: PayloadKind): string {
    if (reason === 'payload-not-carried')
      return `${reason} (${this.#tunnel.plane.name} cannot carry ${kind}.)`;
    if (reason !== 'too-big') return explained(reason);
    return `too-big (The tunnel carries ${this.#tunnel.innerMtu(kind, false)} bytes, and the packet may not be cut.)`;
  }

  #load({ kind, bytes }: Payload): Packet | undefined {
    const packet = this.#arena.load(bytes, kind, 0);
    if (!this.#adopter.adopt(packet)) return undefined;
    if (this.#tunnel.rco && packet.checksum === 'final') this.#reopenChecksum(packet);
    return packet;
  }

  /** RCO applies to a checksum that is yet to be made, so a good one goes back to its seed. A bad one never does. */
  #reopenChecksum(packet: Packet): void {
    const { ip, view } = packet;
    if (transport.headerLength(view, ip) === 0 || packet.length > this.#tunnel.innerMtu(packet.kind)) return;
    const first = this.#adopter.judge(packet).find(({ layer }) => layer !== 'ipv4');
    if (first?.cause !== 'matches') return;
    // The receiver would write TCP's other form of zero, and so change the packet.
    if (ip.protocol === Protocol.tcp && first.found === 0xffff) return;
    const offset = transport.checksumOffset(ip.protocol);
    const length = transport.coveredEnd(view, ip) - ip.transport;
    view.setUint16(
      ip.transport + offset,
      pseudoHeaderSum(addressSum(packet, ip, unmetered), ip.protocol, length),
    );
    packet.setPartial(ip.transport, offset);
  }
}
