import { formatAddress } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import type { Result } from '../case.ts';
import { runCases } from '../runner.ts';
import { casesFor } from './cases/table.ts';
import { DatagramLink } from './datagram-link.ts';
import { Peer } from './peer.ts';
import { StreamLink } from './stream-link.ts';
import { type Target, type TunnelOptions, targetOf } from './target.ts';

/** Runs every case of the plane. Throws if the peer never answers, with what to set up. */
export async function* testTunnel(options: TunnelOptions): AsyncGenerator<Result> {
  const peer = await open(targetOf(options));
  try {
    if (!(await peer.makeContact())) throw new Error(silenceOf(peer));
    yield* runCases(casesFor(peer), () => peer.exchange({}));
  } finally {
    await peer.link.close();
  }
}

async function open(target: Target): Promise<Peer> {
  if (target.plane.protocol !== Protocol.tcp) {
    const linux = await import('@underpass/linux');
    return new Peer(target, (hear) => new DatagramLink(target, linux, hear));
  }
  const peer = new Peer(target, (hear, bell) => new StreamLink(target, hear, () => bell.ring()));
  await (peer.link as StreamLink).listen();
  return peer;
}

function silenceOf({ target, link, hasSpoken, usualKind }: Peer): string {
  const { plane, port, instance, hosts } = target;
  const [local, remote, from, to] = [target.local, target.remote, hosts[0].from, hosts[0].to].map(
    formatAddress,
  );
  const carrier = port === 0 ? 'GRE' : `${plane.protocol === Protocol.tcp ? 'TCP' : 'UDP'} port ${port}`;
  const seen =
    link.complaint ?? (hasSpoken ? 'it sent packets, but no answer from the host' : 'nothing came back');
  const answers = usualKind === 'echo' ? 'answers ping' : 'resets TCP connections to a closed port';
  const gateway = plane.payloads.includes('ipv4')
    ? ''
    : ' If a gateway leads to that host, name it with --via.';
  return (
    `no answer from ${to} through ${remote}: ${seen}. ` +
    `On ${remote}, set up a ${plane.name} tunnel to ${local}, on ${carrier} both ways, with instance ${instance}. ` +
    `Behind it, put a host at ${to} that ${answers} and reaches ${from} through the tunnel.${gateway}`
  );
}
