import { constants } from 'node:os';
import { formatAddress } from '@underpass/codecs';
import { type IpLayout, icmp, Protocol } from '@underpass/codecs/wire';
import type { PacketSender, PacketTap, Socket, Tapped } from '@underpass/linux';
import type { Evidence } from '../case.ts';
import { versionOf } from '../packets.ts';
import { PACKET_GAP_MS, Pace } from '../timing.ts';
import { type Draft, packetOf } from './draft.ts';
import { type Heard, type Link, type Linux, tapFor } from './link.ts';
import type { Target } from './target.ts';

/** A longer packet would say more of the path than of the peer. */
const USUAL_MTU = 1500;
/** Room for the longest options. */
const LEAST_MTU = 1280;

/** UDP or GRE, on raw sockets. */
export class DatagramLink implements Link {
  readonly mtu: number;
  complaint: string | undefined;
  readonly #target: Target;
  readonly #hear: (heard: Heard) => void;
  readonly #pace = new Pace(PACKET_GAP_MS);
  readonly #tap: PacketTap;
  readonly #sender: PacketSender;
  /** Takes the peer's packets, so that our kernel does not call the port or protocol unreachable. */
  readonly #sink: Socket;
  #isClosed = false;

  constructor(target: Target, linux: Linux, hear: (heard: Heard) => void) {
    const { plane, local, remote, port } = target;
    const version = versionOf(local);
    this.#target = target;
    this.#hear = hear;
    this.#tap = tapFor(target, linux, (packet, ip) => this.#take(packet, ip));
    this.#sender = new linux.PacketSender(version);
    this.#sink =
      plane.protocol === Protocol.udp ? linux.Socket.udp(version) : linux.Socket.raw(version, plane.protocol);
    try {
      this.#sink.attach(linux.Generic.filter, linux.REFUSE_ALL);
      this.#sink.bind(local, port);
      const routeMtu = mtuTowards(target, linux);
      this.mtu = target.mtu ?? Math.min(routeMtu, USUAL_MTU);
      if (Math.max(this.mtu, LEAST_MTU) > routeMtu)
        throw new Error(
          `the route to ${formatAddress(remote)} has an MTU of ${routeMtu}, and the run needs ${Math.max(this.mtu, LEAST_MTU)}`,
        );
    } catch (cause) {
      this.#release();
      if (!(cause instanceof linux.SystemError && cause.errno === constants.errno.EADDRNOTAVAIL)) throw cause;
      throw new Error(`--local must be an address of this host, and ${formatAddress(local)} is not`, {
        cause,
      });
    }
  }

  async send(draft: Draft): Promise<Evidence> {
    const bytes = packetOf(draft, this.#target);
    await this.#pace.turn();
    if (!this.#isClosed) {
      this.#sender.send(bytes);
      this.#target.recording?.add(bytes);
    }
    return { bytes, reading: { link: 'ip', plane: this.#target.plane.name } };
  }

  async close(): Promise<void> {
    this.#release();
  }

  #release(): void {
    this.#isClosed = true;
    for (const each of [this.#tap, this.#sender, this.#sink]) each.close();
  }

  #take({ bytes, isUnfinished }: Tapped, ip: IpLayout): void {
    const { plane } = this.#target;
    if (ip.protocol === plane.protocol) {
      this.#hear({ bytes, isUnfinished, reading: { link: 'ip', plane: plane.name } });
    } else if (ip.protocol === (ip.version === 4 ? Protocol.icmp : Protocol.icmpv6)) {
      const { unreachable } = ip.version === 4 ? icmp.Type : icmp.TypeV6;
      if (bytes[ip.transport] !== unreachable) return;
      this.complaint = `it answered with ICMP "unreachable", so nothing listens there or a firewall refuses us`;
    }
  }
}

/** A UDP socket cannot be connected to a broadcast address, so this also keeps a run from going to one. */
function mtuTowards({ remote }: Target, linux: Linux): number {
  const version = versionOf(remote);
  const socket = linux.Socket.udp(version);
  const mtu = socket.connect(remote, 1) ? socket.get(linux.ipOptions(version).mtu) : undefined;
  socket.close();
  if (mtu === undefined) throw new Error(`this host has no route to one host at ${formatAddress(remote)}`);
  return mtu;
}
