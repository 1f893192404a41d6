import { Meter } from '@underpass/checksum';
import { IpLayout, ip as ipHeader, Protocol, udp } from '@underpass/codecs/wire';
import { AddressSet } from './address-set.ts';
import type { Arena } from './arena.ts';
import { Arrival, Outer } from './arrival.ts';
import type { Batch } from './batch.ts';
import { Delivery, type Role } from './delivery.ts';
import type { DropReason } from './drop-reasons.ts';
import { GteFollower } from './gte/follower.ts';
import { GteReceiver, type MessageHandler } from './gte/receiver.ts';
import type { Packet } from './packet.ts';
import type { PlaneEntry } from './planes/entry.ts';
import { GueFragments } from './planes/gue/fragments.ts';
import { PortTable } from './planes/ports.ts';
import { capabilitiesOf, familyOf, PLANES } from './planes/table.ts';
import { RefusalLog } from './refusal-log.ts';
import { recordNode } from './rules/ioam.ts';
import { lacksChecksum, readOuter, verifyOuter } from './rules/outer-receive.ts';
import type { PlaneName, SiteSettings } from './settings.ts';
import { type ReceiveTemplate, ReceiveTemplates } from './templates/receiving.ts';

export interface DecapsulatorOptions {
  /** `host`, if not given. */
  readonly role?: Role;
  /** Takes packets to be of this plane, whatever their port. */
  readonly assume?: PlaneName;
  /** Is told, at a bounded rate, of packets that fail the site's protection. */
  readonly onRefusal?: (sentence: string) => void;
  /** The most that it holds of GUE's fragments. */
  readonly reassemblyBytes?: number;
  /** False sends every packet through the general code, to which tests and benchmarks hold the templates. */
  readonly templates?: boolean;
}

/** Packets given up between calls, which no batch's verdicts can name. */
export type Abandoned = Readonly<Record<'gue-reassembly' | 'gte-stream', number>>;

const NO_PLANES: readonly PlaneEntry[] = [];
/** In place of the length of a packet's outer headers, it says that the packet is to leave no template. */
const NO_TEMPLATE = -1;
const NO_ADDRESSES = new AddressSet([]);

/** One site's receiving end. */
export class Decapsulator {
  readonly meter: Meter = new Meter();
  /** What the last packet's headers said. */
  readonly arrival: Arrival;
  /** Delivers IP packets whatever their destination, for traffic that was sent to the site by name. */
  anyEid = false;
  readonly #role: Role;
  readonly #assumed: readonly PlaneEntry[] | undefined;
  readonly #follower: GteFollower;
  readonly #fragments: GueFragments;
  readonly #ip = new IpLayout();
  readonly #outer = new Outer();
  readonly #refusals: RefusalLog | undefined;
  readonly #usesTemplates: boolean;
  #templates = new ReceiveTemplates();
  /** The template that the last packet matched, if it matched one. `arrival` then still holds what it says. */
  #run: ReceiveTemplate | undefined = undefined;
  #accepted = 0;
  /** Unset for an observer, which takes any. */
  #locators: AddressSet | undefined;
  #compactPrefixes = NO_ADDRESSES;
  #delivery: Delivery;
  #ports: PortTable;

  constructor(
    arena: Arena,
    site: SiteSettings,
    { role = 'host', assume, onRefusal, reassemblyBytes, templates = true }: DecapsulatorOptions = {},
  ) {
    this.arrival = new Arrival(arena, this.meter, site, role === 'observer');
    this.#role = role;
    this.#usesTemplates = templates;
    this.#assumed = assume && candidatesLike(PLANES[assume]);
    this.#follower = new GteFollower(this.arrival, this.#takeMessage);
    this.#fragments = new GueFragments(reassemblyBytes);
    this.#refusals = onRefusal && new RefusalLog(onRefusal);
    this.#ports = new PortTable(site);
    this.#delivery = new Delivery(this.arrival, role);
    this.configure(site);
  }

  /** Changes the settings. Reassembly and GTE connections carry on. */
  configure(site: SiteSettings): void {
    const compact = [site.compactPrefix, site.compact2Prefix].filter((prefix) => prefix !== undefined);
    const rlocs = site.rlocs.map((address) => ({ address, length: address.length * 8 }));
    this.arrival.site = site;
    this.#locators = this.arrival.observing ? undefined : new AddressSet([...rlocs, ...compact]);
    this.#compactPrefixes = new AddressSet(compact);
    this.#delivery = new Delivery(this.arrival, this.#role);
    this.#accepted = capabilitiesOf(site.planes, false);
    this.#templates = new ReceiveTemplates();
    this.#ports = new PortTable(site);
  }

  /**
   * Takes a packet from its outer IP header on, in the state that its NIC gave it, and uses it up.
   * Adds to `out` what it held: mostly one classified packet or one verdict, but nothing for a fragment
   * that must wait, and any number for a GTE segment.
   */
  decapsulate(packet: Packet, out: Batch): void {
    const template = this.#templates.findWhole(packet);
    const isDone =
      template === undefined ? this.#applyOuter(packet, out) : this.#applyWhole(template, packet, out);
    if (!isDone) this.#decapsulateAny(packet, out);
  }

  /** Returns false, having done nothing to the packet, if its outer headers do not match the template after all. */
  #applyWhole(template: ReceiveTemplate, packet: Packet, out: Batch): boolean {
    this.#resume(template, this.#outer);
    const result = template.outer.apply(packet, this.arrival);
    if (result === undefined) {
      this.#apply(template, packet, packet.start + udp.HEADER_LENGTH, out);
    } else if (result !== 'mismatch') {
      // A packet that is refused for its outer headers is of no plane.
      this.#begin(this.#outer);
      out.judge(packet.id, result);
    }
    return result !== 'mismatch';
  }

  /** Likewise, for a packet whose tunnel header needs the general code. */
  #applyOuter(packet: Packet, out: Batch): boolean {
    const pattern = this.#templates.findOuter(packet);
    if (pattern === undefined || (this.#locators && !pattern.isToOneOf(packet, this.#locators))) return false;
    this.#begin(this.#outer);
    const result = pattern.apply(packet, this.arrival);
    if (result === undefined) {
      packet.pull(udp.HEADER_LENGTH, this.meter);
      this.#open(packet, out, pattern.length);
    } else if (result !== 'mismatch') out.judge(packet.id, result);
    return result !== 'mismatch';
  }

  #decapsulateAny(packet: Packet, out: Batch): void {
    const { arrival } = this;
    const { start, end } = packet;
    this.#begin(this.#outer);
    const ip = this.#ip;
    const refusal =
      readOuter(packet, ip, arrival) ?? this.#checkDestination() ?? verifyOuter(packet, ip, arrival);
    if (refusal) {
      out.judge(packet.id, refusal);
    } else if (ip.protocol === Protocol.tcp) {
      const unwanted = this.#checkPlane(PLANES.gte);
      if (unwanted) out.judge(packet.id, unwanted);
      else this.#follower.take(packet, out);
    } else if (ip.protocol === Protocol.udp) {
      packet.pull(udp.HEADER_LENGTH, this.meter);
      // A template has no room for IP options, extension headers or padding.
      const isPlain = ip.transport - start === ipHeader.headerLength(ip.version) && packet.end === end;
      if (isPlain && this.#usesTemplates)
        this.#templates.keepOuter(packet, packet.start - start, arrival.outer.port);
      this.#open(packet, out, isPlain ? packet.start - start : NO_TEMPLATE);
    } else {
      this.#open(packet, out);
    }
  }

  /** As `decapsulate`, for what a UDP socket gave: the kernel has removed the outer headers and verified any checksum. */
  decapsulateDatagram(packet: Packet, outer: Outer, out: Batch, hasChecksum = true): void {
    outer.protocol = Protocol.udp;
    packet.checksum = 'none';
    this.arrival.outer = outer;
    this.arrival.hasChecksum = hasChecksum;
    const template = this.#isUsual() ? this.#templates.findDatagram(packet, outer.port) : undefined;
    if (template) {
      this.#resume(template, outer);
      this.#apply(template, packet, packet.start, out);
    } else {
      this.#begin(outer);
      this.#open(packet, out, 0);
    }
  }

  /** For the bytes of a real GTE connection, which `outer` describes for as long as it lasts. */
  receiveStream(outer: Outer, maxMessageLength?: number): GteReceiver {
    outer.protocol = Protocol.tcp;
    const handle: MessageHandler = (message, out) => {
      this.#begin(outer);
      const unwanted = this.#checkPlane(PLANES.gte);
      if (unwanted) out.judge(message.id, unwanted);
      else this.#takeMessage(message, out);
    };
    return new GteReceiver(outer, this.arrival, handle, maxMessageLength);
  }

  /** Whether an emulated GTE connection has failed since the last call. Its sender must then open another. */
  takeBreak(): boolean {
    const { isBroken } = this.#follower;
    this.#follower.isBroken = false;
    return isBroken;
  }

  /** Sets the clock, in milliseconds. Call it about once a second, or more often. */
  advance(now: number): Abandoned {
    this.#refusals?.advance(now);
    return {
      'gue-reassembly': this.#fragments.advance(now),
      'gte-stream': this.#follower.takeCutOff(),
    };
  }

  /** Ends the input, and adds to `out` any GTE messages that waited behind a gap. */
  finish(out: Batch): Abandoned {
    this.#follower.closeAll(out);
    return this.advance(Number.POSITIVE_INFINITY);
  }

  /** Starts on a packet that matches a template. */
  #resume(template: ReceiveTemplate, outer: Outer): void {
    const { arrival } = this;
    arrival.outer = outer;
    arrival.warning = undefined;
    if (template === this.#run) return;
    this.#run = template;
    template.recall(arrival);
  }

  /** Starts on a packet that takes the general code. */
  #begin(outer: Outer): void {
    this.#run = undefined;
    this.arrival.outer = outer;
    this.arrival.plane = undefined;
    this.arrival.warning = undefined;
  }

  /** The planes on the outer protocol and port of the packet in hand. */
  #findCandidates(): readonly PlaneEntry[] {
    const { protocol, port, sourcePort } = this.arrival.outer;
    if (this.#assumed) return this.#assumed[0]?.protocol === protocol ? this.#assumed : NO_PLANES;
    // A capture also shows what the listening end sends back.
    const mayBeReply = protocol === Protocol.tcp && this.arrival.observing;
    const found = this.#ports.planesOn(protocol, port);
    return found ?? (mayBeReply ? this.#ports.planesOn(protocol, sourcePort) : undefined) ?? NO_PLANES;
  }

  #checkDestination(): DropReason | undefined {
    if (this.#findCandidates().length === 0) return 'not-a-tunnel';
    return !this.#locators || this.arrival.outer.isToOneOf(this.#locators) ? undefined : 'wrong-locator';
  }

  /** Why the site does not take the plane, if it does not. */
  #checkPlane(plane: PlaneEntry | undefined): DropReason | undefined {
    const { site, observing } = this.arrival;
    this.arrival.plane = plane;
    if (!plane || observing) return undefined;
    if (site.protectedPlanes?.includes(plane.name) === false) return 'unprotected-plane';
    return this.#accepted & plane.capability ? undefined : 'plane-not-offered';
  }

  /** Over IPv6, the source may decide whether a packet needs a checksum, and the destination may decide its plane. */
  #isUsual(): boolean {
    const { outer, hasChecksum } = this.arrival;
    return outer.version === 4 || (hasChecksum && !outer.isToOneOf(this.#compactPrefixes));
  }

  /** `at` is the tunnel header. */
  #apply(template: ReceiveTemplate, packet: Packet, at: number, out: Batch): void {
    const { arrival } = this;
    template.place(at, arrival);
    // Only a host, or RCO, has a use for the packet's sum.
    if (this.#role !== 'host' && arrival.remoteCount === 0) packet.checksum = 'none';
    packet.pull(at + template.length - packet.start, this.meter);
    packet.kind = template.kind;
    this.#receive(packet, out);
  }

  /** The general code, from the tunnel header on. Given the outer headers' length, it leaves a template if it can. */
  #open(packet: Packet, out: Batch, outerLength = NO_TEMPLATE): void {
    const plane = this.#recognise(packet);
    const refusal = this.#checkPlane(plane);
    if (!plane || refusal) this.#drop(packet, refusal ?? 'not-a-tunnel', out);
    else if (lacksChecksum(this.arrival) && this.arrival.refuses('zero-checksum'))
      out.judge(packet.id, 'zero-checksum');
    else this.#unwrap(packet, plane, out, outerLength);
  }

  #drop({ id }: Packet, reason: DropReason, out: Batch): void {
    out.judge(id, reason);
    this.#refusals?.note(reason, this.arrival);
  }

  #recognise(packet: Packet): PlaneEntry | undefined {
    const candidates = this.#findCandidates();
    if (candidates.length === 1) return candidates[0];
    for (const plane of candidates) if (plane.recognises(packet, this.arrival)) return plane;
    return undefined;
  }

  readonly #takeMessage: MessageHandler = (message, out) => {
    this.#run = undefined;
    this.arrival.plane = PLANES.gte;
    this.arrival.hasChecksum = true;
    this.#unwrap(message, PLANES.gte, out);
  };

  #unwrap(packet: Packet, plane: PlaneEntry, out: Batch, outerLength = NO_TEMPLATE): void {
    const { arrival } = this;
    const at = packet.start;
    const result = plane.decapsulate(packet, arrival, this.#fragments) ?? refusalOfRemote(plane, arrival);
    if (result) {
      if (result !== 'held') this.#drop(packet, result, out);
      return;
    }
    if (arrival.ioam !== 0 && !arrival.observing) recordNode(arrival);
    if (outerLength !== NO_TEMPLATE && arrival.isRepeatable && this.#usesTemplates && this.#isUsual())
      this.#templates.add(packet, at, outerLength, arrival);
    this.#receive(packet, out);
  }

  /** For a packet that is out of its tunnel. */
  #receive(packet: Packet, out: Batch): void {
    const refusal = this.#delivery.take(packet, this.anyEid);
    if (refusal !== undefined) this.#drop(packet, refusal, out);
    else out.add(packet);
  }
}

/** A compact packet's checksum is restored in the same way as one left by RCO, but the site need not offer that. */
function refusalOfRemote(
  plane: PlaneEntry,
  { remoteCount, site, observing }: Arrival,
): DropReason | undefined {
  return remoteCount === 0 || site.rco || observing || plane.omitsInnerChecksum
    ? undefined
    : 'rco-not-offered';
}

/** Naming a plane names its port's family, within which packets tell themselves apart. Compact ones cannot. */
function candidatesLike(plane: PlaneEntry): readonly PlaneEntry[] {
  return plane.omitsInnerChecksum ? [plane] : familyOf(plane);
}
