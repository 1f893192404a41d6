import { Protocol, tcp } from '@underpass/codecs/wire';
import type { DropReason, Packet } from '@underpass/dataplane';
import { conversationOf, portsOf } from '../flow.ts';
import { type Box, type FirewallRule, inFull, type LinkSettings, PROTOCOL_NUMBERS } from '../settings.ts';

/** When the table is full, the flow that has been idle for longest makes way. */
export const MOST_FLOWS = 65_536;

export interface Refusal {
  readonly reason: DropReason;
  /** Whether the sender is told, by a TCP reset or an ICMP error. */
  readonly tellsSender: boolean;
  /** A sentence for the packet's journey. */
  readonly note: string;
}

/** What the rules look at. `port` is the destination port, if the protocol has one. */
export interface Traffic {
  readonly sender: string;
  readonly protocol: number;
  readonly port: number | undefined;
}

function matches({ protocol, ports, from }: FirewallRule, traffic: Traffic): boolean {
  const numbers = typeof protocol === 'string' ? PROTOCOL_NUMBERS[protocol] : [protocol ?? traffic.protocol];
  if ((from ?? traffic.sender) !== traffic.sender || !numbers.includes(traffic.protocol)) return false;
  return ports === undefined || ports.includes(traffic.port ?? -1);
}

function applyRules({ rules = [] }: Box, traffic: Traffic): Refusal | undefined {
  const index = rules.findIndex((rule) => matches(rule, traffic));
  const action = rules[index]?.action ?? 'accept';
  if (action === 'accept') return undefined;
  const tellsSender = action === 'reject';
  const note = `Rule ${index + 1} of the firewall ${action}s the packet.`;
  return { reason: tellsSender ? 'firewall-rejected' : 'firewall-dropped', tellsSender, note };
}

/** Why a box would refuse all such traffic. A stateful firewall is left out, as it may pass it as an answer. */
export function whyBlocked({ via }: LinkSettings, traffic: Traffic): DropReason | undefined {
  const reasons = via.map(inFull).map((box) => {
    if (box.box === 'block-udp') return traffic.protocol === Protocol.udp ? 'udp-blocked' : undefined;
    return box.idleTimeout === undefined ? applyRules(box, traffic)?.reason : undefined;
  });
  return reasons.find(Boolean);
}

function continuesTcpConnection(packet: Packet): boolean {
  const { ip, view } = packet;
  if (ip.protocol !== Protocol.tcp || !portsOf(packet)) return false;
  return (view.getUint8(ip.transport + tcp.Field.flags) & (tcp.Flag.syn | tcp.Flag.ack)) !== tcp.Flag.syn;
}

/** A packet filter that both directions of a link share. With an `idleTimeout`, it also tracks flows. */
export class Firewall {
  readonly #settings: Box;
  /**
   * When each flow last passed, with the stalest first. A flow that has timed out stays here, so that its
   * packets can be told from those of a connection that began before the firewall was put on the link.
   */
  readonly #lastSeenMs = new Map<string, number>();

  constructor(settings: Box) {
    this.#settings = settings;
  }

  /** Returns undefined for a packet that may pass. `packet.ip` must be filled. */
  judge(packet: Packet, sender: string, nowMs: number): Refusal | undefined {
    const { idleTimeout, idleAction } = this.#settings;
    const traffic = { sender, protocol: packet.ip.protocol, port: portsOf(packet)?.[1] };
    if (idleTimeout === undefined) return applyRules(this.#settings, traffic);

    const flow = conversationOf(packet);
    const idleMs = nowMs - (this.#lastSeenMs.get(flow) ?? Number.NaN);
    const isEstablished = idleMs <= 1000 * idleTimeout;
    const refusal = isEstablished ? undefined : applyRules(this.#settings, traffic);
    const isForgotten = !isEstablished && this.#lastSeenMs.has(flow);
    if (isForgotten && (refusal || continuesTcpConnection(packet))) {
      const note = `The firewall has forgotten this flow, which was idle for more than ${idleTimeout} s.`;
      return { reason: 'firewall-idle', tellsSender: refusal?.tellsSender || idleAction === 'reject', note };
    }
    if (!refusal) this.#remember(flow, nowMs);
    return refusal;
  }

  #remember(flow: string, nowMs: number): void {
    const flows = this.#lastSeenMs;
    flows.delete(flow);
    flows.set(flow, nowMs);
    if (flows.size > MOST_FLOWS) flows.delete(flows.keys().next().value ?? '');
  }
}
