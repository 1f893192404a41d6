import { mix } from '@underpass/analysis/tables';
import { converse, sizeOnWire, takeError } from './conversation.ts';
import { FlowTable } from './flow-table.ts';
import { LIMITS, type Table } from './limits.ts';
import { Direction, type Errors, type Stream } from './model.ts';
import { Mark, type PacketLog } from './packet-log.ts';
import { RecentPackets } from './recent-packets.ts';
import { type FlowHeaders, NONE, type Sighting, TunnelHeaders } from './sighting.ts';
import { entryOf, Tally } from './tally.ts';

/** In seconds. Errors that come closer together concern packets that were already on their way. */
const REACTION_TIME = 0.05;
/** In seconds. A host forgets a path's MTU after some minutes, and has to be told again. */
const MTU_MEMORY = 60;
const MAX_DEVICES = 4096;
const MAX_UNREAD_KINDS = 16;

/** All that one capture shows by itself. */
export class Capture {
  readonly index: number;
  readonly name: string;
  readonly directions: Direction[] = [];
  readonly flows: FlowTable = new FlowTable();
  readonly log: PacketLog | undefined;
  packets = 0;
  tunnelled = 0;
  /** With two captures: the packets that its own host sent to the other one, and that it failed to record. */
  missed = 0;
  /** The time of its first record, in seconds since 1970. All other times count from this one. */
  epoch = 0;
  duration = 0;
  /** The devices on which it saw packets, with their names where it has them. */
  readonly devices: Map<number, string | undefined> = new Map();
  /** Tunnel packets that could not be opened, by the reason. */
  readonly unopened: Map<string, Tally> = new Map();
  /** How many packets each full table turned away. */
  readonly overflows: Map<Table, number> = new Map();
  /** What was amiss with the file. */
  warnings: readonly string[] = [];

  readonly #byKey = new Map<number, Direction[]>();
  /** By what an ICMP error always quotes: the addresses, the protocol and the ports. */
  readonly #byQuotation = new Map<number, Direction>();
  readonly #recent = new RecentPackets(this.directions);
  #lastDevice = NONE;
  /** The latest first fragment of a tunnel packet between each two addresses. */
  readonly #fragmented = new Map<number, { direction: Direction; size: number; sourcePort: number }>();

  constructor(index: number, name: string, log?: PacketLog) {
    this.index = index;
    this.name = name;
    this.log = log;
  }

  /** Counts a record, and returns its time. */
  countRecord(seconds: number, nanoseconds: number, device: number): number {
    if (this.packets++ === 0) this.epoch = seconds + nanoseconds / 1e9;
    if (device !== this.#lastDevice && this.devices.size < MAX_DEVICES) this.devices.set(device, undefined);
    this.#lastDevice = device;
    const time = seconds - this.epoch + nanoseconds / 1e9;
    if (time > this.duration) this.duration = time;
    this.log?.time.set(this.packets, time);
    return time;
  }

  /** With two captures: the direction in which a record was counted, if it is a tunnel packet. */
  directionOf(packet: number): Direction | undefined {
    const number = this.log?.direction(packet) ?? 0;
    return number > 0 ? this.directions[number - 1] : undefined;
  }

  takeUnopened(reason: string, { packet, time }: Sighting): void {
    if (this.unopened.size < MAX_UNREAD_KINDS || this.unopened.has(reason))
      entryOf(this.unopened, reason, () => new Tally()).add(packet, time);
  }

  take(sighting: Sighting): void {
    const { flow, tunnel } = sighting;
    sighting.isRepeat = false;
    // A NAT in the underlay does change the addresses of the connection that carries a tunnel.
    if (
      this.log &&
      flow.isRead &&
      flow.kind !== 'other' &&
      !(sighting.isTunnelled && (tunnel.isCarrier || tunnel.isMessage))
    )
      this.log.setHosts(sighting.packet, mix(mix(flow.source.hash, 0), flow.destination.hash));
    const direction = sighting.isTunnelled ? this.#directionFor(sighting.tunnel) : undefined;
    if (sighting.isTunnelled && !(direction && this.#count(direction, sighting))) return;
    const stream = sighting.flow.isRead ? this.flows.streamOf(sighting, direction) : undefined;
    if (direction && !sighting.tunnel.isMessage) this.#log(direction, stream, sighting);
    if (!stream || sighting.isRepeat) return;
    if (direction) describe(stream, sighting);
    stream.isForOtherHost = sighting.isForOtherHost;
    converse(stream, sighting);
    if (sighting.refusal && sighting.quoted.isRead) this.#takeRefusal(direction, sighting);
  }

  /** A later fragment has no tunnel header, so it is put down to the latest first fragment between its addresses. */
  takeLaterFragment({ flow, packet }: Sighting): void {
    const first = this.#fragmented.get(mix(flow.source.hash, flow.destination.hash));
    if (!first || !this.log) return;
    first.direction.laterFragments++;
    this.log.setTunnel(packet, first.direction.number, first.size, first.sourcePort);
    this.log.mark(packet, Mark.fragment);
  }

  /** The checksums of a fragmented tunnel packet can be judged only when its datagram is whole. */
  takeDatagram(sighting: Sighting): void {
    const direction = this.#directionFor(sighting.tunnel);
    if (direction) countChecksum(direction, sighting);
  }

  #directionFor(tunnel: TunnelHeaders): Direction | undefined {
    const { source, destination, protocol, port, instance, plane } = tunnel;
    const quotation = quotationKey(source.hash, destination.hash, protocol, port);
    const key = mix(quotation, instance) >> 2;
    const known = this.#byKey.get(key);
    for (let place = 0; known && place < known.length; place++) {
      const each = known[place] as Direction;
      const isSame = each.instance === instance && each.plane === plane && each.port === port;
      if (isSame && (source.version === 6 || (each.from === source.hash && each.to === destination.hash)))
        return each;
    }
    if (this.directions.length >= LIMITS.directions) return this.#overflow('directions');
    const direction = new Direction(this.index, this.directions.length + 1, { tunnel });
    this.directions.push(direction);
    this.#byKey.set(key, [...(known ?? []), direction]);
    if (!this.#byQuotation.has(quotation)) this.#byQuotation.set(quotation, direction);
    return direction;
  }

  #overflow(table: Table): undefined {
    this.overflows.set(table, (this.overflows.get(table) ?? 0) + 1);
  }

  /** Returns false for a packet that has been counted already, on another device. */
  #count(direction: Direction, sighting: Sighting): boolean {
    const { tunnel, packet, time } = sighting;
    const recurrence = sighting.flow.isRead ? this.#recent.take(sighting, direction) : 'new';
    if (recurrence === 'shown-again') return false;
    if (recurrence === 'repeat' && !tunnel.isFlooded && tunnel.wraps === 1) {
      sighting.isRepeat = sighting.isUnique || sighting.flow.kind === 'tcp';
      direction.lookalikes.add(packet, time);
      if (sighting.isUnique) direction.repeats.add(packet, time);
    }
    if (recurrence === 'circling') direction.circling.add(packet, time);
    if (recurrence === 'copy') this.#markFlooded(sighting);
    if (tunnel.isFlooded) direction.flooded++;
    if (tunnel.overhead > 0 && tunnel.overhead !== direction.overhead) takeOverhead(direction, tunnel);
    countChecksum(direction, sighting);
    if (tunnel.isMessage) return true;

    if (sighting.level === 0) this.tunnelled++;
    direction.packets.add(packet, time);
    direction.device = sighting.device;
    if (sighting.heading === 'out') direction.sent++;
    else if (sighting.heading === 'in') direction.received++;
    if (sighting.isCut && (!sighting.flow.isRead || sighting.flow.kind === 'other')) direction.cutShort++;
    if (tunnel.hasZeroChecksum) direction.zeroChecksums++;
    if (tunnel.wraps > 1) {
      direction.rewrapped.add(packet, time);
      direction.mostWraps = Math.max(direction.mostWraps, tunnel.wraps);
    }
    if (tunnel.fragmentSize > 0) this.#countFragment(direction, sighting);
    return true;
  }

  /** A frame for an unknown MAC address is flooded too, which only its second copy shows. */
  #markFlooded({ tunnel }: Sighting): void {
    if (tunnel.isFlooded) return;
    tunnel.isFlooded = true;
    const original = this.#recent.claimOriginal();
    if (!original) return;
    original.direction.flooded++;
    this.log?.mark(original.packet, Mark.flooded);
  }

  #countFragment(direction: Direction, { tunnel, packet, time }: Sighting): void {
    direction.fragments.add(packet, time);
    direction.largestFragment = Math.max(direction.largestFragment, tunnel.fragmentSize);
    const { size, sourcePort } = tunnel;
    this.#fragmented.set(mix(tunnel.source.hash, tunnel.destination.hash), { direction, size, sourcePort });
  }

  #log(direction: Direction, stream: Stream | undefined, sighting: Sighting): void {
    const { log } = this;
    const { tunnel, packet } = sighting;
    const size = stream ? sizeOnWire(stream.flow, sighting) : tunnel.size;
    if (size > direction.largest && tunnel.fragmentSize === 0) direction.largest = size;
    // Of nested tunnels, the outermost is the one between the two captures.
    if (log?.direction(packet) !== 0) return;
    const marks =
      (tunnel.isFlooded ? Mark.flooded : 0) |
      (tunnel.fragmentSize > 0 ? Mark.fragment : 0) |
      (sighting.isRepeat ? Mark.repeat : 0);
    log.setTunnel(packet, direction.number, size, tunnel.sourcePort);
    if (marks) log.mark(packet, marks);
    if (stream) log.fingerprint.set(packet, sighting.fingerprint);
    log.previous.set(packet, stream?.lastPacket ?? 0);
  }

  #takeRefusal(carrier: Direction | undefined, sighting: Sighting): void {
    const outer = this.#quotedDirection(sighting);
    if (outer) {
      this.#addError(outer.outerErrors, sighting);
      return;
    }
    const flow = this.flows.find(sighting.quoted, sighting.level);
    if (!flow) return;
    const { side } = this.flows;
    takeError(flow, side, carrier, sighting);
    if (!carrier) return;
    let asker = flow.streams;
    while (asker && !(asker.side === side && asker.direction)) asker = asker.next;
    if (asker?.direction) this.#addError(asker.direction.innerErrors, sighting);
  }

  /** The direction of the tunnel packet that an ICMP error quotes, if it quotes one. */
  #quotedDirection({ quoted, quotedPlane, quotedInstance }: Sighting): Direction | undefined {
    const { source, destination, protocol, kind } = quoted;
    const port = kind === 'udp' || kind === 'tcp' ? quoted.destinationPort : NONE;
    const known =
      this.#byQuotation.get(quotationKey(source.hash, destination.hash, protocol, port)) ??
      (kind === 'tcp'
        ? this.#byQuotation.get(quotationKey(source.hash, destination.hash, protocol, quoted.sourcePort))
        : undefined);
    if (!quotedPlane || kind === 'tcp' || (known && known.plane !== quotedPlane)) return known;
    return this.#directionFor(quotedTunnel(quoted, quotedPlane, port, quotedInstance));
  }

  #addError(list: Errors[], sighting: Sighting): void {
    const { refusal = 'port', reportedMtu: mtu, quoted, packet, time } = sighting;
    const reporter = sighting.flow.source.keep();
    const target = quoted.destination.keep();
    let errors = list.find(
      (each) =>
        each.refusal === refusal &&
        each.reporter === reporter &&
        each.mtu === mtu &&
        (each.target === target || (refusal !== 'host' && reporter !== target && reporter !== each.target)),
    );
    if (!errors) {
      // Closed ports and absent hosts are common, and must not take the room of the errors that matter.
      const isOrdinary =
        refusal === 'host' || refusal === 'time-exceeded' || (refusal === 'port' && reporter === target);
      if (list.length >= LIMITS.errorsOfDirection * (isOrdinary ? 0.75 : 1)) {
        this.#overflow('errorsOfDirection');
        return;
      }
      const { protocol, destinationPort: port } = quoted;
      errors = { refusal, reporter, target, protocol, port, mtu, tally: new Tally(), rounds: 1 };
      list.push(errors);
    }
    const gap = time - errors.tally.lastTime;
    if (errors.tally.count > 0 && gap > REACTION_TIME && gap < MTU_MEMORY) errors.rounds++;
    errors.tally.add(packet, time);
  }
}

function quotationKey(source: number, destination: number, protocol: number, port: number): number {
  return mix(mix(mix(protocol, source), destination), port);
}

function quotedTunnel(quoted: FlowHeaders, plane: string, port: number, instance: number): TunnelHeaders {
  const { source, destination, protocol, sourcePort, ttl } = quoted;
  return Object.assign(new TunnelHeaders(), {
    source,
    destination,
    protocol,
    sourcePort,
    ttl,
    plane,
    port,
    instance,
  });
}

function takeOverhead(direction: Direction, tunnel: TunnelHeaders): void {
  const overhead = Math.round(tunnel.overhead / tunnel.wraps);
  const known = direction.overhead || overhead;
  direction.hasBundles ||= Math.abs(overhead - known) > known;
  direction.overhead = Math.min(overhead, known);
  // On the wire, each packet of a bundle is as long as the first.
  if (overhead > 2 * known) tunnel.size -= overhead - known;
}

function countChecksum(direction: Direction, { badChecksum, hasSeed, packet, time }: Sighting): void {
  if (hasSeed) direction.seeds++;
  if (badChecksum) entryOf(direction.badChecksums, badChecksum, () => new Tally()).add(packet, time);
}

function describe(stream: Stream, { tunnel, badChecksum, hasSeed }: Sighting): void {
  stream.sourceMac = tunnel.sourceMac;
  stream.destinationMac = tunnel.destinationMac;
  stream.isFlooded = tunnel.isFlooded;
  if (stream.sourcePort !== tunnel.sourcePort) stream.sourcePort = NONE;
  if (badChecksum) stream.badChecksums++;
  if (hasSeed) stream.seeds++;
}
