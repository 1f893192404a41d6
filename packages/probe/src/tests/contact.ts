// The first test: does the target answer, and to what?

import { CLOSED_PORT, COMMON_TCP_PORTS } from '../limits.ts';
import type { Ask, Prober } from '../prober.ts';
import { isAnswered, isRepliedTo, type Request } from '../request.ts';

/** The kernel repeats ARP each second, and gives up after three tries. */
const ROUNDS = 3;
const ROUND_MS = 1000;
/** Each takes its own path through the underlay, so one bad path does not hide the target. */
const FLOWS_A_ROUND = 4;
const ECHOES_A_ROUND = 2;

/** Ports of the target that its firewall admits. By default a closed one is tried. */
export interface Ports {
  readonly tcpPort?: number | undefined;
  readonly udpPort?: number | undefined;
}

/** The requests that drew a reply. The later tests send more of the same. */
export interface Contact {
  readonly echo: Request | undefined;
  readonly tcp: Request | undefined;
}

export const askLike = ({ kind, port }: Request): Ask => ({ kind, port });

export async function makeContact(prober: Prober, { tcpPort, udpPort }: Ports): Promise<Contact> {
  const sent: Request[] = [];
  const replied = (kind: string): Request[] => sent.filter((each) => each.kind === kind && isRepliedTo(each));
  const hasBoth = (): boolean => replied('echo').length > 0 && replied('tcp').length > 0;

  for (let round = 0; round < ROUNDS && !hasBoth(); round++) {
    // Services are left alone unless the closed port has had two chances.
    const others = round === ROUNDS - 1 && tcpPort === undefined ? COMMON_TCP_PORTS : [];
    for (let index = 0; index < FLOWS_A_ROUND; index++) {
      const flow = prober.openFlow();
      if (index < ECHOES_A_ROUND && replied('echo').length === 0)
        sent.push(...(await prober.ask(flow, { kind: 'echo' })));
      const port = others[index] ?? tcpPort ?? CLOSED_PORT;
      if (replied('tcp').length === 0) sent.push(...(await prober.ask(flow, { kind: 'tcp', port })));
      if (index === 0 && round > 0 && !sent.some(isAnswered))
        sent.push(...(await prober.ask(flow, { kind: 'udp', port: udpPort ?? CLOSED_PORT })));
    }
    if (await prober.wait(ROUND_MS, () => sent.some(isAnswered)))
      await prober.wait(prober.patienceMs, hasBoth);
  }
  const tcp = replied('tcp');
  return { echo: replied('echo')[0], tcp: tcp.find(({ answer }) => answer === 'reset') ?? tcp[0] };
}
