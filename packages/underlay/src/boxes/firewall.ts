import { Protocol, tcp } from '@underpass/codecs/wire';
import type { DropReason, Packet } from '@underpass/dataplane';
import { conversationOf, portsOf } from '../flow.ts';
import { type Box, type FirewallRule, PROTOCOL_NUMBERS } from '../settings.ts';

/** When the table is full, the flow that has been idle for longest makes way. */
export const MOST_FLOWS = 65_536;

export interface Refusal {
  readonly reason: DropReason;
  /** Whether the sender is told, by a TCP reset or an ICMP error. */
  readonly tellsSender: boolean;
  /** A sentence for the packet's journey. */
  readonly note: string;
}

function matches(rule: FirewallRule, packet: Packet, sender: string): boolean {
  const { protocol, ports, from = sender } = rule;
  const numbers =
    typeof protocol === 'string' ? PROTOCOL_NUMBERS[protocol] : [protocol ?? packet.ip.protocol];
  if (from !== sender || !numbers.includes(packet.ip.protocol)) return false;
  return ports === undefined || ports.includes(portsOf(packet)?.[1] ?? -1);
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
    if (idleTimeout === undefined) return this.#applyRules(packet, sender);

    const flow = conversationOf(packet);
    const idleMs = nowMs - (this.#lastSeenMs.get(flow) ?? Number.NaN);
    const isEstablished = idleMs <= 1000 * idleTimeout;
    const refusal = isEstablished ? undefined : this.#applyRules(packet, sender);
    const isForgotten = !isEstablished && this.#lastSeenMs.has(flow);
    if (isForgotten && (refusal || continuesTcpConnection(packet))) {
      const note = `The firewall has forgotten this flow, which was idle for more than ${idleTimeout} s.`;
      return { reason: 'firewall-idle', tellsSender: refusal?.tellsSender || idleAction === 'reject', note };
    }
    if (!refusal) this.#remember(flow, nowMs);
    return refusal;
  }

  #applyRules(packet: Packet, sender: string): Refusal | undefined {
    const { rules = [] } = this.#settings;
    const index = rules.findIndex((rule) => matches(rule, packet, sender));
    const action = rules[index]?.action ?? 'accept';
    if (action === 'accept') return undefined;
    const tellsSender = action === 'reject';
    const note = `Rule ${index + 1} of the firewall ${action}s the packet.`;
    return { reason: tellsSender ? 'firewall-rejected' : 'firewall-dropped', tellsSender, note };
  }

  #remember(flow: string, nowMs: number): void {
    const flows = this.#lastSeenMs;
    flows.delete(flow);
    flows.set(flow, nowMs);
    if (flows.size > MOST_FLOWS) flows.delete(flows.keys().next().value ?? '');
  }
}
