import { Protocol, Space, udp } from '@underpass/codecs/wire';
import { adoptPacket, type Packet } from '@underpass/dataplane';
import { type Finding, isPartial } from './judge/finding.ts';
import { ChecksumJudge } from './judge/judge.ts';
import { entryOf } from './walk/registry.ts';

/**
 * Prepares packets that came as bare bytes. The engine offloads one checksum, the first TCP, UDP or SCTP one.
 * Any other that was captured before offload is finished here, as its own host's NIC would have done.
 */
export class Adopter {
  #judge: ChecksumJudge | undefined;

  /** Returns false if the packet is not what its kind says. */
  adopt(packet: Packet): boolean {
    if (!adoptPacket(packet)) return false;
    if (mayHoldOtherChecksums(packet)) this.#finishOthers(packet);
    return true;
  }

  /** The findings on a packet as it stands, outside in. */
  judge(packet: Packet): Finding[] {
    const { kind } = packet;
    this.#judge ??= new ChecksumJudge();
    return this.#judge.judge(packet.bytes(), { link: kind === 'ipv4' || kind === 'ipv6' ? 'ip' : kind });
  }

  #finishOthers(packet: Packet): void {
    const unfinished = this.judge(packet).filter(isPartial);
    const leftToEngine = packet.checksum === 'partial' ? 1 : 0;
    const completed = unfinished.length > leftToEngine ? this.#judge?.completed() : undefined;
    if (!completed) return;
    packet.memory.bytes.set(completed, packet.start);
    packet.checksum = 'final';
  }
}

/** Judging sums the whole packet, which ordinary TCP and UDP are spared. */
function mayHoldOtherChecksums({ ip, view }: Packet): boolean {
  if (ip.version === 0) return true;
  if (ip.fragment !== 'whole' || ip.protocol === Protocol.tcp) return false;
  if (ip.protocol !== Protocol.udp) return true;
  const hasHeader = ip.transport + udp.HEADER_LENGTH <= ip.end;
  return (
    hasHeader &&
    entryOf(Space.udpPort, view.getUint16(ip.transport + udp.Field.destinationPort)) !== undefined
  );
}
